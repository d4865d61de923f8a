/* Adds one run's report to another's, each member by the rule in its row. */
#pragma once

#include <jansson.h>

/*
 * Returns NULL, or the key of a member that cannot be added. The sum is then of no use.
 * `indexes` is an object, empty at first, that finds the items of the sum's lists from one call to
 * the next.
 */
const char *sum_add(json_t *indexes, json_t *sum, json_t *report);

/* Works out the rates and the verdict from the totals. */
void sum_conclude(json_t *sum);
