/* Answers ARP and neighbour solicitations on one interface, for the addresses that Freshet stands
 * in for. */
#pragma once

#include "receive/tap.h"

/* Both ends are included. */
struct address_span {
    struct address first, last;
};

/* It is a tap that measures nothing. NULL after an error. */
struct tap *responder_open(const struct link *link, struct error *error);

/* Not while another thread is in `take`. */
void responder_add(struct tap *responder, const struct address_span *span);
