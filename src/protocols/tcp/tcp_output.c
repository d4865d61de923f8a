#include "protocols/tcp/client.h"
#include "protocols/tcp/tcp.h"

/* In microseconds. The least is Linux's, since RFC 6298's second suits no lab. */
#define FIRST_TIMEOUT 1000000U
#define LEAST_TIMEOUT 200000U
#define LONGEST_TIMEOUT 60000000U

/* A client has its own timeout instead. */
#define SERVER_SYN_RETRIES 4
#define SERVER_RETRIES 9

/* Enough to answer a FIN that is sent again. Two minutes would hold millions of ports. */
#define TIME_WAIT_SPAN (2 * SECOND)

static uint32_t least(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static uint64_t first_timeout(const struct connection *connection)
{
    uint64_t spread = 4 * (uint64_t)connection->rtt_variation;
    return connection->smoothed_rtt
               ? connection->smoothed_rtt + (spread > LEAST_TIMEOUT ? spread : LEAST_TIMEOUT)
               : FIRST_TIMEOUT;
}

void tcp_restart_timer(const struct host *host, struct connection *connection)
{
    uint64_t timeout = first_timeout(connection) << least(connection->backoffs, 16);
    connection->retransmit_at = host_short_time(
        host, (nanos)(timeout < LONGEST_TIMEOUT ? timeout : LONGEST_TIMEOUT) * MICROSECOND);
}

void tcp_halve_window(struct connection *connection)
{
    uint32_t half = (connection->highest_sent - connection->unacknowledged) / 2;
    connection->slow_start_threshold = half > 2U * connection->mss ? half : 2U * connection->mss;
    connection->recovery_end = connection->highest_sent;
}

static void send_segment(struct host *host, struct connection *connection, uint32_t sequence,
                         uint32_t length, uint8_t flags)
{
    bool scales = connection->peer_scale != NO_WINDOW_SCALE;
    bool has_ack = connection->state != TCP_STATE_SYN_SENT;
    struct segment segment = {
        .sequence = sequence,
        .ack = has_ack ? connection->expected : 0,
        .window = scales && !(flags & TCP_SYN) ? RECEIVE_WINDOW >> RECEIVE_SCALE : UINT16_MAX,
        .mss = connection->mss,
        .flags = has_ack ? flags | TCP_ACK : flags,
        .window_scale = scales ? RECEIVE_SCALE : NO_WINDOW_SCALE,
        .length = length};
    host_send(host, connection, &segment);
    connection->owes_ack = false;
    connection->ack_at = 0;
}

/* One that takes up sequence numbers. Returns the number after it. */
static uint32_t send_numbered(struct host *host, struct connection *connection, uint32_t sequence,
                              uint32_t length, uint8_t flags)
{
    uint32_t end = sequence + length + ((flags & (TCP_SYN | TCP_FIN)) != 0);
    send_segment(host, connection, sequence, length, flags);
    if (sequence_before(sequence, connection->highest_sent)) {
        struct outcomes *outcomes =
            connection->dialer ? &connection->dialer->outcomes : &host->served;
        counter_add(&outcomes->retransmissions, 1);
        connection->timed_at = 0; /* Karn: its ACK could be for either */
    } else if (!connection->timed_at) {
        connection->timed_at = host_short_time(host, 0);
        connection->timed_sequence = end;
    }
    if (sequence_before(connection->highest_sent, end))
        connection->highest_sent = end;
    if (!connection->retransmit_at)
        tcp_restart_timer(host, connection);
    return end;
}

static uint32_t unsent_from(const struct connection *connection, uint32_t sequence)
{
    return sequence_before(sequence, connection->message_end) ? connection->message_end - sequence
                                                              : 0;
}

static uint8_t flags_for(const struct connection *connection, uint32_t sequence, uint32_t length)
{
    if (sequence + length != connection->message_end)
        return 0;
    return (length > 0 ? TCP_PSH : 0) | (connection->closes ? TCP_FIN : 0);
}

void tcp_resend_first(struct host *host, struct connection *connection)
{
    uint32_t first = connection->unacknowledged;
    uint32_t sent = connection->highest_sent - first;
    uint32_t length = least(least(unsent_from(connection, first), sent), connection->mss);
    uint8_t flags = flags_for(connection, first, length);
    send_numbered(host, connection, first, length, sent > length ? flags : flags & TCP_PSH);
}

/* RFC 5681, 4.1: a window that has long been unused says nothing of the path. */
static void restart_after_idle(const struct host *host, struct connection *connection)
{
    uint32_t first_window = FIRST_WINDOW_SEGMENTS * connection->mss;
    if (connection->congestion_window > first_window &&
        connection->unacknowledged == connection->highest_sent &&
        host_short_time(host, 0) - connection->idle_since > first_timeout(connection))
        connection->congestion_window = first_window;
}

static void send_data(struct host *host, struct connection *connection)
{
    restart_after_idle(host, connection);
    /* RFC 3042: each of the first two duplicate ACKs lets one more out. */
    uint32_t extra = connection->is_recovering ? 0 : least(connection->duplicate_acks, 2);
    uint32_t window =
        least(connection->congestion_window + extra * connection->mss, connection->peer_window);
    for (;;) {
        uint32_t in_flight = connection->next - connection->unacknowledged;
        uint32_t wanted = least(unsent_from(connection, connection->next), connection->mss);
        uint32_t length = least(wanted, window > in_flight ? window - in_flight : 0);
        uint8_t flags = flags_for(connection, connection->next, length);
        if (length == 0 && wanted > 0 && in_flight == 0 && !connection->retransmit_at)
            tcp_restart_timer(host, connection); /* to probe a window of zero */
        /* A sliver is sent only when no ACK is coming that could open the window further. */
        if ((length < wanted && in_flight > 0) || (length == 0 && !flags) ||
            !host_may_send(host, connection, length))
            return;
        if (length == window) /* or the peer would delay the only ACK */
            flags |= TCP_PSH;
        connection->next = send_numbered(host, connection, connection->next, length, flags);
    }
}

void tcp_output_segments(struct host *host, struct connection *connection)
{
    if (connection->state == TCP_STATE_RESETTING) {
        /* With no request to carry the handshake's last ACK, the peer would never accept it. */
        if (connection->owes_ack && connection->message_bytes == 0 && !connection->failure)
            send_segment(host, connection, connection->highest_sent, 0, 0);
        send_segment(host, connection, connection->highest_sent, 0, TCP_RST);
        connection->state = TCP_STATE_CLOSED;
    }
    if (connection->state == TCP_STATE_CLOSED)
        return;
    if (connection->state == TCP_STATE_OPEN)
        send_data(host, connection);
    else if (connection->state != TCP_STATE_TIME_WAIT &&
             connection->next == connection->unacknowledged)
        connection->next = send_numbered(host, connection, connection->next, 0, TCP_SYN);
    if (connection->owes_ack)
        send_segment(host, connection, connection->highest_sent, 0, 0);
    if (connection->state == TCP_STATE_OPEN && connection->closes && connection->has_peer_closed &&
        connection->unacknowledged == connection->message_end + 1) {
        connection->state = connection->closed_first ? TCP_STATE_TIME_WAIT : TCP_STATE_CLOSED;
        connection_wake_at(connection, host->now + TIME_WAIT_SPAN);
    }
}

void tcp_time_out(struct host *host, struct connection *connection)
{
    if (connection->state >= TCP_STATE_TIME_WAIT)
        return;
    if (!connection->dialer &&
        connection->backoffs >=
            (connection->state == TCP_STATE_OPEN ? SERVER_RETRIES : SERVER_SYN_RETRIES)) {
        connection_reset(connection, connection->state == TCP_STATE_OPEN ? FAILURE_TIMEOUT
                                                                         : FAILURE_CONNECT_TIMEOUT);
        return;
    }
    if (connection->backoffs < UINT8_MAX)
        connection->backoffs++;
    connection->next = connection->unacknowledged;
    tcp_restart_timer(host, connection);
    if (connection->state != TCP_STATE_OPEN)
        return;
    if (connection->peer_window == 0 && !connection_has_sent_all(connection)) {
        /* An old number draws an ACK with the window. */
        send_segment(host, connection, connection->unacknowledged - 1, 0, 0);
        return;
    }
    if (connection->congestion_window > connection->mss) /* not twice for one segment */
        tcp_halve_window(connection);
    connection->recovery_end = connection->highest_sent;
    connection->congestion_window = connection->mss;
    connection->is_recovering = false;
    connection->duplicate_acks = 0;
}

void tcp_refuse(struct host *host, const struct connection *stranger, const struct segment *segment)
{
    uint32_t end = segment->sequence + segment->length + (segment->flags & TCP_SYN ? 1 : 0) +
                   (segment->flags & TCP_FIN ? 1 : 0);
    if (!(segment->flags & TCP_RST))
        host_send(host, stranger,
                  segment->flags & TCP_ACK
                      ? &(struct segment){.sequence = segment->ack, .flags = TCP_RST}
                      : &(struct segment){.ack = end, .flags = TCP_RST | TCP_ACK});
}
