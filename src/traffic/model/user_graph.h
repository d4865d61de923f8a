/* The moves between the named states of a behaviour graph. */
#pragma once

#include "config/keys.h"
#include "util/variates.h"

struct user_graph {
    size_t count;
    const char **names;       /* sorted, so that the order of the keys cannot change the traffic */
    struct alias_table *next; /* for each state */
    double *shares;           /* of the visits, in the long run */
};

/* Reads each state's "next". A state may have only the keys in the table. */
bool user_graph_parse(const struct node *states, const struct key *keys, struct user_graph *graph);
