/* A frame whose bytes are given, and the fields of it that vary. */
#pragma once

#include "net/stack/layers.h"

struct given_frame {
    uint8_t *bytes; /* which are changed */
    uint32_t length;
    bool is_resized;    /* its payload will be cut or extended */
    bool drops_padding; /* whatever follows the IP packet */
};

extern const struct key vary_keys[]; /* beside those of a range */

/* `vary` may be absent. */
bool given_frame_build(struct given_frame given, struct node vary, struct frame_owner owner,
                       struct frame *frame);
