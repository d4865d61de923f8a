/* TCP, from RFC 9293, with RFC 6298's timer, NewReno (RFC 5681 and 6582) and window scaling. */
#pragma once

#include "protocols/tcp/host.h"

/* It never shrinks, since nothing waits to be read. */
#define RECEIVE_WINDOW (2 << 20)
#define RECEIVE_SCALE 7

#define FIRST_WINDOW_SEGMENTS 10U /* RFC 6928 */

/* Each needs the connection's `mss`, which the peer's may lower. */
void tcp_connect(struct host *host, struct connection *connection);
void tcp_accept(struct host *host, struct connection *connection, const struct segment *syn);

static inline bool tcp_is_opening(const struct segment *segment)
{
    return (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST | TCP_FIN)) == TCP_SYN;
}

/* Whether this opens a new connection in the place of one that has all but gone. */
bool tcp_gives_way(const struct connection *connection, const struct received_segment *received);

void tcp_input(struct host *host, struct connection *connection,
               const struct received_segment *received);
void tcp_drop_held(struct host *host, struct connection *connection);

/* Sends what the windows allow and any ACK that is owed, and ends a connection that is through. */
void tcp_output_segments(struct host *host, struct connection *connection);
void tcp_time_out(struct host *host, struct connection *connection);

/* The reset for a segment that belongs to no connection. Only the tuple and the path are used. */
void tcp_refuse(struct host *host, const struct connection *stranger,
                const struct segment *segment);

/* For tcp_input(). */
void tcp_resend_first(struct host *host, struct connection *connection);
void tcp_restart_timer(const struct host *host, struct connection *connection);
void tcp_halve_window(struct connection *connection);
