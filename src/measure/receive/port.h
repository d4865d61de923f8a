/* One interface that the receiver listens on. It belongs to the control thread. */
#pragma once

#include <pthread.h>

#include "measure/receive/arrivals.h"
#include "measure/receive/responder.h"
#include "net/host/link.h"
#include "net/packet/frame.h"

struct receiving_port {
    char *name;
    enum timestamps timestamps;
    struct link link; /* its index is 0 until the kernel has it */
    bool has_moved;   /* to another interface, or under another master; its reader clears this */

    /* The lock guards these two. It is never held while the kernel may wait for a card. */
    pthread_mutex_t *lock;
    struct arrivals arrivals;
    struct responder *responder;

    struct tap
        *queues[LIMIT_THREADS]; /* none where it only answers, for the sources that it sends */
    unsigned queue_count;

    bool has_drops; /* the link's counter could be read */
    uint64_t drops, last_counter;
    uint64_t last_unlisted; /* of the drops that only the driver's own counters have */
    bool serves;            /* so all that reaches it is Freshet's */
    bool uses_other_mac;
    bool was_down; /* or gone, since its counts were cleared */
};

/* With no `threads` it only answers. With `waits_for_link`, the interface need not be there, or up.
 * The caller owns its taps, after a failure too. */
bool receiving_port_open(struct receiving_port *port, unsigned threads, bool waits_for_link,
                         struct error *error);

/*
 * Takes up an interface that has appeared or been made again, reads its counters, and gives up
 * timestamps that have proved false. False if those were demanded.
 */
bool receiving_port_watch(struct receiving_port *port, struct error *error);

/* From now on it answers with a MAC address that is not the port's, which the host ignores. */
void receiving_port_use_other_mac(struct receiving_port *port);

/* Sends RFC 2544's learning frame, so that a switch stops flooding what is meant for this port. */
void receiving_port_announce(const struct receiving_port *port, const struct frame *traffic);

/* The rest are for a port that measures. */

/* The last test packet since the last call. */
struct last_packet receiving_port_take_last(struct receiving_port *port);

/* Negative where the link's counters cannot be read. */
int64_t receiving_port_drops(struct receiving_port *port);
void receiving_port_clear_counts(struct receiving_port *port);
