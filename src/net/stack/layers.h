/* The two ways to write a stack of headers: a list of `layers`, and the shorter `packet`. */
#pragma once

#include "net/packet/frame.h"

/* What a frame takes from its source. */
struct frame_owner {
    const char *name; /* picks the default ports */
    uint64_t key;
    const struct media *media;
};

extern struct key layer_keys[]; /* of an item of `layers`: one for each header */
extern const struct key packet_keys[];

bool layers_read(struct node list, struct frame_owner owner, struct frame *frame);

/* It may be absent. */
bool packet_read(struct node packet, struct frame_owner owner, struct frame *frame);
