/*
 * Keeps a host that forwards from sending test traffic on, to a network that nobody named. It is a
 * table in nftables that belongs to this process, so the kernel removes it however that ends.
 */
#pragma once

#include "net/host/address_set.h"
#include "util/limits.h"

/* Zeroed, it has no rules. */
struct forwarding_filter {
    struct filtered_link {
        int index;
        bool drops_all; /* all that arrives there counts as test traffic */
    } links[8 * LIMIT_OUTPUTS];
    size_t link_count;
    struct address_set sources, destinations; /* either marks a packet as test traffic */
    struct nft_ctx *nft;
    nanos id; /* in the table's name */
};

/* Whether the host forwards packets of this family that arrive on the interface. */
bool forwarding_is_on(const char *interface, int family);

/* With the bridges, bonds and VLANs above it, since the kernel routes from those. */
void forwarding_filter_add_link(struct forwarding_filter *filter, int index, bool drops_all);

/* Makes the kernel's rules those of the struct. False without CAP_NET_ADMIN or Linux 5.13. */
bool forwarding_filter_apply(struct forwarding_filter *filter);
void forwarding_filter_free(struct forwarding_filter *filter);
