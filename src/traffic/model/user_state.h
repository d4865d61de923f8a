/* A behaviour graph: the moves between named states, and what a user does in each. */
#pragma once

#include "traffic/dist/pieces.h"
#include "traffic/model/work.h"
#include "util/variates.h"

extern const struct key user_state_keys[];

struct user_graph {
    size_t count;
    const char **names;       /* sorted, so that the order of the keys cannot change the traffic */
    struct alias_table *next; /* for each state */
    double *shares;           /* of the visits, in the long run */
};

/* Reads each state's "next", and refuses unknown keys. */
bool user_graph_parse(const struct node *states, struct user_graph *graph);

/* Some rounds, each a burst and then a think time. */
struct user_state {
    struct pieces rounds;
    struct pieces burst; /* of packets, or of bytes in frames */
    bool in_bytes;
    struct whole_dist size;
    uint32_t least_size;
    double gap_seconds; /* after each packet */
    packed_work gap;
    struct dist think;
};

/* The parts that users in closed loop have too. */
bool user_rounds_parse(const struct node *node, struct user_state *state);
bool user_popularity_parse(struct node node, struct zipf *popularity);

bool user_state_parse(const struct node *node, const struct rate_basis *basis, bool sets_sizes,
                      struct user_state *state);
