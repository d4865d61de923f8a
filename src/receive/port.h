/* One interface that the receiver listens on. The receiver's lock guards all of it. */
#pragma once

#include "packet/frame.h"
#include "receive/responder.h"
#include "receive/ring_tap.h"

struct receiving_port {
    char name[IF_NAMESIZE];
    struct link link;      /* its index is 0 until the interface exists */
    struct ring_tap *ring; /* NULL where it only answers, for the sources that it sends */
    struct responder *responder;
    enum timestamps timestamps;

    bool has_drops; /* the link's counter could be read */
    uint64_t drops, last_counter;
    bool is_exposed; /* the host would forward what is addressed to it */
};

/* With `may_wait`, the interface need not be there, or up. It is to be closed either way. */
bool receiving_port_open(struct receiving_port *port, bool measures, bool may_wait,
                         struct error *error);
void receiving_port_close(struct receiving_port *port);

/*
 * Takes up an interface that has appeared or been made again, reads its counters, and gives up
 * timestamps that have proved false. False if those were demanded.
 */
bool receiving_port_watch(struct receiving_port *port, struct error *error);

/* From now on it answers with a MAC address that is not the port's, which the host ignores. */
void receiving_port_expose(struct receiving_port *port);

/* Sends RFC 2544's learning frames, so that a switch stops flooding what is meant for this port. */
void receiving_port_announce(const struct receiving_port *port, const struct frame *traffic);

struct metered_port receiving_port_count(struct receiving_port *port);
void receiving_port_clear_counts(struct receiving_port *port);
