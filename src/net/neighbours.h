/* Finds the MAC address of a frame's next hop, and remembers it for the sources that follow. */
#pragma once

#include "net/netlink.h"
#include "packet/frame.h"

#define REMEMBERED_NEIGHBOURS 16

struct neighbours {
    struct neighbour {
        struct address address;
        uint8_t tags[FRAME_TEMPLATE_BYTES / 2];
        struct mac mac;
        nanos found_at;
    } known[REMEMBERED_NEIGHBOURS];
    size_t next;
};

/* `gateway` replaces the routing table where it has a family. This can wait a few seconds. */
bool neighbours_find(struct neighbours *neighbours, const struct link *link,
                     const struct address *gateway, const struct frame *frame, struct mac *mac,
                     struct error *error);
