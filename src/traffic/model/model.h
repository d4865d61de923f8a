/*
 * Arrival models. A model is immutable and shared by a source's copies. It has no clock, does no
 * I/O and allocates nothing once it is read.
 */
#pragma once

#include <sys/stat.h>

#include "config/keys.h"
#include "net/packet/frame.h"
#include "net/packet/recorded.h"
#include "traffic/model/factor.h"
#include "util/random.h"

/*
 * One independent process: a copy, or one member of a copy that is an aggregate. A model's own
 * state follows it in memory, and holds no absolute times, so that moving `mark` and `change`
 * moves the whole process.
 */
struct strand {
    packed_work mark; /* the work reading at which the next arrival leaves, or WORK_NEVER */
    nanos change;     /* when the model's state next changes, or NEVER */
    struct random random;
    uint64_t sequence, ordinal; /* the engine's, kept in a copy's first strand */
};

/* Consecutive strands of one source, with consecutive slots in the engine's table of due times. */
struct cohort {
    const struct model *model;
    const struct factor *factor;
    void *owner;
    char *strands;
    uint32_t first_slot, slots;
    uint32_t first_copy, copy_step;
};

#define TAG_MARKER 1U
#define TAG_LAST 1U /* the same bit, from a finite model: the copy's last arrival */

/* The rest of a tag is the state that the arrival came from, or with `sets_sizes` its size. */
static inline uint32_t tag_of(uint32_t value)
{
    return value << 1;
}

static inline uint32_t tag_value(uint32_t tag)
{
    return tag >> 1;
}

/* What a model has drawn, before it is put in order. */
struct arrival {
    nanos time;
    union {
        struct strand *lead;             /* the copy's first strand */
        const struct recorded *recorded; /* from a feed; NULL where the copy ends */
    };
    void *owner;
    uint32_t copy;
    uint32_t tag;
};

/* One pass over the slots that are due before `until`. */
struct sweep {
    const uint32_t *slot, *slots_end; /* ascending */
    uint32_t *again;                  /* lists the slots that are still due afterwards */
    nanos *dues;
    nanos until;
    nanos now, stale_before; /* for a feed; `now` is NEVER where there is no clock to keep */
    struct arrival *next;
    size_t spare; /* each slot gets one event; further ones use this up */
};

/*
 * A model that supplies whole frames, as a replay does. Unlike other models it has state, so all
 * of its copies run on one worker, or all on each lane, and it slides its schedule where they would
 * skip.
 */
struct feed {
    /*
     * On the worker, as a copy's frame with RECORDED_STARTS_BLOCK goes into a batch. Frames of
     * earlier batches, which have lower numbers, are no longer in use.
     */
    void (*passed)(struct feed *feed, const struct recorded *recorded, uint32_t lane,
                   uint64_t batch);
};

struct model {
    const struct model_kind *kind;
    const void *parameters;
    struct feed *feed; /* or NULL */
    double speed;      /* a factor of the model's own */

    /* Where sizes may depend on the state: each state's share of the packets, in any unit. */
    size_t state_count;
    const double *state_rates;

    /* Where the model chooses the sizes, within the basis's bounds: their mean and the largest. */
    bool sets_sizes;
    double mean_size;
    uint32_t most_size;

    bool is_finite;          /* each copy ends, with TAG_LAST */
    const struct stat *file; /* that it was read from, or NULL */

    uint32_t strand_bytes; /* the kind's, and more where `parse` adds to it */
    uint32_t strands;      /* for each copy */
    double mean_rate;      /* a copy's arrivals a second, in the long run */
    double peak_rate;      /* INFINITY where there is no bound */
    double change_rate;    /* a copy's changes of state a second */
};

/* Which copy a strand is part of, and how many its source starts with. */
struct birth {
    uint32_t copy, count;
    bool is_staggered; /* periodic copies take even turns, and draw no phase */
};

struct model_kind {
    const char *name;
    const struct key *keys;
    uint32_t strand_bytes;
    bool scales_population; /* a factor changes the number of copies, not their pace */
    bool sleeps;            /* a copy with nothing due waits for engine_wake() */

    /* Optional. It is asked first, because rates can depend on sizes, and sizes on this. */
    bool (*parse_media)(const struct node *node, struct media *media);

    /* The keys have been read into the parameters, unless their size is 0. */
    size_t parameter_bytes;
    bool (*parse)(const struct node *node, void *parameters, struct model *model);

    /* Puts a zeroed strand, whose random stream is set, in its steady state at time and work 0. */
    void (*start)(const void *parameters, struct strand *strand, struct birth birth);

    /* Takes the sweep past the cohort's slots. Models write it with sweep_cohort(). */
    void (*advance)(const struct cohort *cohort, struct sweep *sweep);
};

extern const struct model_kind *const model_kinds[]; /* NULL ends it */
extern const struct key model_keys[];                /* that every kind has */

/* The first step in reading `arrivals`: which model it is, and its media if it has any. `extra` is
 * a list of kinds from later layers, which NULL ends. */
bool model_identify(struct node node, const struct model_kind *const *extra, struct model *model,
                    struct media *media);
bool model_parse(struct node node, const struct rate_basis *basis, struct model *model);

ALWAYS_INLINE nanos strand_due(const struct strand *strand, const struct factor *factor)
{
    return nanos_min(strand->change, factor_time(factor, strand->mark));
}
