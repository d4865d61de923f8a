/*
 * The first hop of a socket's traffic. The kernel accepts datagrams for a link with no carrier
 * and for a neighbour that does not answer, so the sender has to look for itself.
 */
#pragma once

#include <stdatomic.h>

#include "net/host/netlink.h"

enum path_state {
    PATH_GOOD,
    PATH_UNCONFIRMED,
    PATH_NO_NEIGHBOUR,
    PATH_NO_CARRIER
};

struct path {
    _Atomic enum path_state state;
    struct address destination;
    int zone; /* the link that it must take, or 0 */
    struct link link;
    atomic_int link_index;            /* for the workers; 0 for loopback, or with no route */
    _Atomic uint64_t explained_drops; /* of the link's count: old, reported or claimed */
    nanos unconfirmed_since;          /* 0 until a packet has made the kernel ask */
};

/* One worker's memory of the link. */
struct link_cache {
    int link_index;
    char link_name[IF_NAMESIZE];
};

/* Asks the kernel about `destination`. `in_use` says that packets were sent since the last call. */
void path_watch(struct path *path, bool in_use);

/*
 * For workers, between those calls: false once the kernel has begun to discard what the link is
 * given. It is one call on the socket `fd`, and takes no lock.
 */
bool path_is_running(const struct path *path, int fd, struct link_cache *cache);

/* A send has failed openly, so that drop is no silent one. */
static inline void path_note_refusal(struct path *path)
{
    path->explained_drops++;
}

/* Takes up to `most` of the datagrams that the link has silently discarded since it was good. */
uint64_t path_claim_drops(struct path *path, uint64_t most);

/* Why segmentation offload would hide packets from the counts on this path, or NULL. */
const char *path_why_no_gso(const struct path *path);
