/* Which sources --spread puts on every worker, and what each worker's part of one is. */
#pragma once

#include "measure/turns.h"
#include "runtime/live_source.h"

/* Why the source cannot be spread, or NULL. */
const char *spread_why_not(const struct source *plan);

/*
 * Whether to spread a source that would be dealt out like this. Where it needs that and cannot have
 * it, this warns, unless `*last_reason` is the same.
 */
bool spread_choose(const struct run_settings *settings, const struct source *plan, struct deal deal,
                   const char **last_reason);

/* Makes one lane of a part whose stream draws all of this shard's copies. */
void spread_part(const struct run_settings *settings, struct part part, unsigned worker);

/* How the meter finds each flow's place in its copy. */
struct split spread_split(const struct live_source *source);

/* The workers that draw each of a source's copies. `parts` may be NULL. */
uint32_t spread_lanes(const struct part *parts);

/* The flows that each copy is stamped as. */
uint32_t spread_flows_per_copy(const struct part *parts);
