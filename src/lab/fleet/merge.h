/* Gathers the reports of one run's shards, and refuses any that does not belong. */
#pragma once

#include <jansson.h>

#include "util/error.h"

/* Zeroed, it is empty. */
struct merge {
    json_t *sum;
    json_t *shards;  /* by index, with null for those that have not come */
    json_t *origins; /* the name of the report that had each shard, or each unsharded run */
    json_t *indexes; /* for sum_add() */
    const char *first_name;
};

/* `name` is for errors, and must outlive the merge. */
bool merge_add(struct merge *merge, const char *name, const char *text, struct error *error);

/* The whole run's report, whose `missing` lists the shards that never came. It frees the rest. */
json_t *merge_finish(struct merge *merge);
