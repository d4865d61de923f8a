/* For those who write a model. Each has one line in models.c. */
#pragma once

#include <math.h>

#include "traffic/model/model.h"
#include "util/variates.h"

/* Moves `mark` past the arrival that is due, and returns that arrival's tag. */
typedef uint32_t arrive_step(const void *parameters, struct strand *strand);

/* Makes the change of state that is due, and moves `change` on. */
typedef void change_step(const void *parameters, struct strand *strand,
                         const struct factor *factor);

/* The list of slots may be read this far past its end. */
#define PREFETCH_AHEAD 12

ALWAYS_INLINE void sweep_slots(const struct cohort *cohort, struct sweep *sweep, uint32_t members,
                               size_t spare, arrive_step *arrive, change_step *change)
{
    const void *parameters = cohort->model->parameters;
    const struct factor *factor = cohort->factor;
    const size_t stride = cohort->model->strand_bytes;
    const uint32_t *slot = sweep->slot;
    struct arrival *next = sweep->next;
    uint32_t *again = sweep->again;
    for (uint32_t index;
         slot < sweep->slots_end && (index = *slot - cohort->first_slot) < cohort->slots; slot++) {
        /* It may be another cohort's slot, and then the address is wrong but harmless. */
        const char *coming = cohort->strands + (slot[PREFETCH_AHEAD] - cohort->first_slot) * stride;
        __builtin_prefetch(coming, 1);
        __builtin_prefetch(coming + stride - 1, 1);
        uint32_t rank = index / members;
        uint32_t copy = cohort->first_copy + rank * cohort->copy_step;
        struct strand *strand = (struct strand *)(cohort->strands + index * stride);
        struct strand *lead = (struct strand *)(cohort->strands + (size_t)rank * members * stride);
        nanos time = sweep->dues[*slot];
        for (;; spare--) {
            if (change && strand->change <= time) {
                change(parameters, strand, factor);
            } else {
                /* Member by member: copying a struct that was just built stalls the processor. */
                next->time = time;
                next->lead = lead;
                next->owner = cohort->owner;
                next->copy = copy;
                next++->tag = arrive(parameters, strand);
            }
            time = nanos_max(time, change ? strand_due(strand, factor)
                                          : factor_time(factor, strand->mark));
            if (spare == 0 || time >= sweep->until)
                break;
        }
        sweep->dues[*slot] = time;
        *again = *slot;
        again += time < sweep->until;
    }
    sweep->slot = slot;
    sweep->again = again;
    sweep->next = next;
    sweep->spare = spare;
}

/* The body of every `advance`. It is inlined, so that the steps are too. `change` may be NULL. */
ALWAYS_INLINE void sweep_cohort(const struct cohort *cohort, struct sweep *sweep,
                                arrive_step *arrive, change_step *change)
{
    /* The usual case gets a loop of its own, with constants. */
    if (cohort->model->strands == 1 && sweep->spare == 0)
        sweep_slots(cohort, sweep, 1, 0, arrive, change);
    else
        sweep_slots(cohort, sweep, cohort->model->strands, sweep->spare, arrive, change);
}

/* Reads a rate as arrivals a second. Only one of several rates may be 0. */
bool model_rate(struct node node, const struct rate_basis *basis, bool may_be_zero, double *rate);

/* For the row of a model's one rate, which is read into a double. */
#define ARRIVAL_RATE KEY_RATE, POSITIVE, RANGE(0, LIMIT_RATE), .read = model_read_rate
bool model_read_rate(struct node node, void *rate);
