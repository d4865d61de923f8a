/* Answers ARP and neighbour solicitations on one interface, for the addresses that Freshet stands
 * in for. */
#pragma once

#include "measure/receive/replay_log.h"
#include "measure/receive/tap.h"
#include "net/host/address_set.h"

/* It is a tap that measures nothing. */
struct responder {
    struct tap tap;
    struct mac mac;               /* that it answers with */
    struct mac link_mac;          /* that our own requests come from, on this port */
    const struct responder *next; /* in a circle of all the receiver's */
    struct own_request {
        struct address wanted;
        nanos time;
    } own_requests[256]; /* by the address's last byte */
    struct address_set addresses;

    /* It stands in for the senders of what a replay sends here, and the receivers of the rest. */
    struct replayed_addresses {
        struct replay_log *log; /* or NULL */
        int port;
        bool receives, receives_own;
    } replays;
};

/* On the kernel's interface it hears nothing until it is bound. NULL after an error. */
struct responder *responder_open(const char *interface, struct error *error);
