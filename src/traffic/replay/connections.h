/*
 * Deals a capture's connections out to the lanes of a spread replay. Both directions of one, its
 * fragments and the ICMP errors about it stay in one lane, and so in order.
 */
#pragma once

#include "net/packet/recorded.h"
#include "util/limits.h"

#define CONNECTION_BUCKETS 65536
#define REMEMBERED_DATAGRAMS 4096

/* Zeroed but for `lanes`, it has seen nothing. */
struct connections {
    uint32_t lanes;
    uint32_t buckets_used;
    uint64_t frames[LIMIT_THREADS];      /* that each lane has been dealt */
    uint8_t lane_of[CONNECTION_BUCKETS]; /* 1 more, or 0. None is forgotten, so none ever moves. */
    struct fragmented {
        uint64_t datagram, connection;
    } fragmented[REMEMBERED_DATAGRAMS];
};

/* Sets the frame's lane. Frames must come in their order. */
void connections_deal(struct connections *connections, struct recorded *recorded);
