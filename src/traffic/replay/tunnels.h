/* Says which packets are a tunnel's, though only the first fragment of one shows it. */
#pragma once

#include "net/packet/dissect.h"
#include "trace/pcap/link_types.h"

#define REMEMBERED_TUNNEL_KEYS 16384

/* Starts as zeros. A key is of one datagram, or of the latest between two hosts. */
struct tunnels {
    struct first_fragment {
        uint64_t key;
        bool is_tunnel;
    } firsts[REMEMBERED_TUNNEL_KEYS];
};

bool tunnels_own(struct tunnels *tunnels, const struct ethernet_frame *frame,
                 const struct layers *layers);
