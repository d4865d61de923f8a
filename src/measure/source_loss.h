/* What is missing of a source, by its arrivals and by what its sender knows. */
#pragma once

#include "measure/meter.h"

static inline int64_t greater(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

/* `source` is NULL where nothing arrived, and `sent` for another sender's source. */
int64_t source_missing(const struct metered_source *source, const struct sent_source *sent);

const struct flow *source_flow(const struct metered_source *source, size_t copy);

/* A flow's counts and its longest burst, with the runs before its first arrival and after its
 * last. `sent` may be NULL. */
struct flow_counts flow_with_ends(const struct metered_source *source,
                                  const struct sent_source *sent, size_t copy, int64_t *longest);

/* Adds those runs to `reception`, which starts as the source's own, and the last ones to `outages`
 * and `losses`. `source` or `sent` may be NULL. */
void source_add_ends(struct metered_source *source, const struct sent_source *sent,
                     struct reception *reception, struct outages *outages,
                     struct loss_line *losses);

/* Where some of the receiver's drops fell outside its life: the missing that the rest leave over.
 */
int64_t source_inexcusable(const struct sent_source *sent, int64_t missing, uint64_t own_drops);
