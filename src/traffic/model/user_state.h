/* What a user does in one state: some rounds, each a burst and then a think time. */
#pragma once

#include "traffic/dist/pieces.h"
#include "traffic/model/work.h"
#include "util/variates.h"

extern const struct key user_state_keys[];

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
