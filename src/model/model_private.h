/* For those who write a model. Each is one file, and one line in models.c. */
#pragma once

#include <math.h>

#include "base/limits.h"
#include "base/variates.h"
#include "model/model.h"

/* Moves `mark` past the arrival that is due, and returns that arrival's tag. */
typedef uint32_t arrive_step(const void *parameters, struct strand *strand);

/* Makes the change of state that is due, and moves `change` on. */
typedef void change_step(const void *parameters, struct strand *strand,
                         const struct factor *factor);

#define PREFETCH_AHEAD 12

/* The body of every `advance`. It is inlined, so that the steps are too. `change` may be NULL. */
ALWAYS_INLINE void sweep_cohort(const struct cohort *shared, struct sweep *sweep,
                                arrive_step *arrive, change_step *change)
{
    const struct cohort cohort = *shared;
    const void *parameters = cohort.model->parameters;
    const size_t stride = cohort.model->strand_bytes;
    const uint32_t members = cohort.model->strands;
    const nanos until = sweep->until;
    const uint32_t *slot = sweep->slot;
    struct arrival *next = sweep->next;
    uint32_t *again = sweep->again;
    size_t spare = sweep->spare;

    for (; slot < sweep->slots_end && *slot - cohort.first_slot < cohort.slots; slot++) {
        if (sweep->slots_end - slot > PREFETCH_AHEAD &&
            slot[PREFETCH_AHEAD] - cohort.first_slot < cohort.slots) {
            const char *coming =
                cohort.strands + (slot[PREFETCH_AHEAD] - cohort.first_slot) * stride;
            __builtin_prefetch(coming, 1);
            __builtin_prefetch(coming + stride - 1, 1);
        }
        uint32_t index = *slot - cohort.first_slot;
        uint32_t rank = members == 1 ? index : index / members;
        struct strand *strand = (struct strand *)(cohort.strands + index * stride);
        struct strand *lead = (struct strand *)(cohort.strands + (size_t)rank * members * stride);
        uint32_t copy = cohort.first_copy + rank * cohort.copy_step;
        nanos due = sweep->dues[*slot];
        for (;; spare--) {
            if (change && strand->change <= due)
                change(parameters, strand, cohort.factor);
            else
                *next++ =
                    (struct arrival){due, {lead}, cohort.owner, copy, arrive(parameters, strand)};
            due = nanos_max(due, change ? strand_due(strand, cohort.factor)
                                        : factor_time(cohort.factor, strand->mark));
            if (spare == 0 || due >= until)
                break;
        }
        sweep->dues[*slot] = due;
        *again = *slot;
        again += due < until;
    }
    sweep->slot = slot;
    sweep->again = again;
    sweep->next = next;
    sweep->spare = spare;
}

/* Reads a rate as arrivals a second. Only one of several rates may be 0. */
bool model_rate(struct node node, const struct rate_basis *basis, bool may_be_zero, double *rate);
