/*
 * A range in `src` or `src_port` needs a socket for each of its values, and opening those between
 * packets would miss the rate. So a range is followed only where it is known to fit.
 */
#pragma once

#include "io/socket/bindings.h"

/* On one worker. More could take every port that the host has for its other programs. */
#define MOST_RANGE_SOCKETS 16384

/* The keys that the route binds and that are ranges. */
unsigned ranges_keys(const struct route *route);

/*
 * Adds to the route's `unbound_keys` until these copies need at most `room` sockets, and returns
 * what it added. Flows that give only an address share `slots` sockets.
 */
unsigned ranges_fit(struct route *route, uint32_t copies, uint32_t slots, size_t room);

/* How many ends one copy can have. It may be far more than could be bound. */
double ranges_count_ends(const struct route *route);

/* One of those ends, given any other of the same copy. */
struct local_end ranges_end_at(const struct route *route, struct local_end local, size_t position);
