#include <stdlib.h>

#include "protocols/tcp/tcp.h"

#define LARGEST_WINDOW (RECEIVE_WINDOW / 2)
#define DUPLICATES_FOR_LOSS 3
#define DELAYED_ACK (40 * MILLISECOND)

/* Of the timer's doublings, so many outlast an answer from the peer. */
#define MOST_KEPT_BACKOFFS 5

/* RFC 9293's for a peer that names none, and a floor against one that would have us send crumbs. */
#define DEFAULT_MSS 536
#define DEFAULT_MSS_IPV6 1220
#define LEAST_MSS 48
#define LEAST_PATH_MTU 256

/* Past either, a segment that is out of order is dropped, and must be sent again. */
#define MOST_HELD_SEGMENTS 1024
#define MOST_HELD_BYTES ((size_t)64 << 20)

struct held_segment {
    struct held_segment *next;
    struct segment segment;
    uint8_t payload[];
};

/* RFC 6528: a clock, so that a tuple's numbers move on between its connections. */
static void begin(const struct host *host, struct connection *connection, enum tcp_state state)
{
    uint64_t offset = tuple_hash(&connection->tuple, host->settings.secret);
    uint32_t first = (uint32_t)(offset + (uint64_t)(host->date + host->now) / 64);
    connection->unacknowledged = connection->next = connection->highest_sent = first;
    connection->recovery_end = first;
    connection->message_end = first + 1;
    connection->slow_start_threshold = LARGEST_WINDOW;
    connection->state = (uint8_t)state;
}

static void take_syn(struct connection *connection, const struct segment *syn)
{
    uint16_t mss = syn->mss                         ? syn->mss
                   : connection->tuple.version == 6 ? DEFAULT_MSS_IPV6
                                                    : DEFAULT_MSS;
    mss = mss > LEAST_MSS ? mss : LEAST_MSS;
    connection->mss = mss < connection->mss ? mss : connection->mss;
    connection->expected = syn->sequence + 1;
    connection->peer_scale = syn->window_scale;
    connection->peer_window = syn->window;
}

void tcp_connect(struct host *host, struct connection *connection)
{
    begin(host, connection, TCP_STATE_SYN_SENT);
}

void tcp_accept(struct host *host, struct connection *connection, const struct segment *syn)
{
    begin(host, connection, TCP_STATE_SYN_RECEIVED);
    take_syn(connection, syn);
}

bool tcp_gives_way(const struct connection *connection, const struct received_segment *received)
{
    return tcp_is_opening(&received->segment) && !connection->dialer && connection->closes &&
           connection->has_peer_closed && connection_has_sent_all(connection);
}

static void measure_round_trip(const struct host *host, struct connection *connection)
{
    int64_t sample = (int32_t)(host_short_time(host, 0) - connection->timed_at);
    sample = sample > 0 ? sample : 1;
    int64_t smoothed = connection->smoothed_rtt;
    int64_t variation = connection->rtt_variation;
    connection->rtt_variation =
        (uint32_t)(smoothed ? (3 * variation + llabs(smoothed - sample)) / 4 : sample / 2);
    connection->smoothed_rtt = (uint32_t)(smoothed ? (7 * smoothed + sample) / 8 : sample);
    connection->timed_at = 0;
}

static uint8_t kept_backoffs(const struct connection *connection)
{
    return connection->backoffs < MOST_KEPT_BACKOFFS ? connection->backoffs : MOST_KEPT_BACKOFFS;
}

static void move_on(const struct host *host, struct connection *connection, uint32_t ack)
{
    bool has_sample = connection->timed_at && !sequence_before(ack, connection->timed_sequence);
    if (has_sample)
        measure_round_trip(host, connection);
    connection->unacknowledged = ack;
    if (sequence_before(connection->next, ack))
        connection->next = ack;
    /* Karn: without a sample the longer timeout stands, or a slower path would never give one. */
    connection->backoffs = has_sample ? 0 : kept_backoffs(connection);
    connection->retransmit_at = 0;
    if (ack != connection->highest_sent)
        tcp_restart_timer(host, connection);
    else
        connection->idle_since = host_short_time(host, 0);
}

static void establish(struct host *host, struct connection *connection, uint32_t ack)
{
    connection->congestion_window =
        (connection->backoffs ? 1U : FIRST_WINDOW_SEGMENTS) * connection->mss;
    move_on(host, connection, ack);
    if (connection->backoffs > 0) /* RFC 6298, 5.7: at least 3 s after a SYN was sent again */
        connection->backoffs = 2;
    connection->state = TCP_STATE_OPEN;
    connection->path->application->opened(host, connection);
}

static void end_unheard(struct connection *connection, enum failure cause)
{
    connection_fail(connection, cause);
    connection->state = TCP_STATE_CLOSED;
}

static void take_answer(struct host *host, struct connection *connection,
                        const struct segment *segment)
{
    if (!(segment->flags & TCP_ACK))
        return;
    if (segment->ack != connection->highest_sent) {
        tcp_refuse(host, connection, segment); /* the peer still has an older connection */
    } else if (segment->flags & TCP_RST) {
        end_unheard(connection, FAILURE_REFUSED);
    } else if (segment->flags & TCP_SYN) {
        take_syn(connection, segment);
        connection->owes_ack = true;
        establish(host, connection, segment->ack);
    }
}

static void grow_window(const struct host *host, struct connection *connection, uint32_t acked)
{
    uint32_t window = connection->congestion_window;
    uint32_t mss = connection->mss;
    if (host->is_backlogged || window >= LARGEST_WINDOW)
        return;
    /* RFC 3465: by the bytes, since one ACK covers two segments. */
    acked = acked < 2 * mss ? acked : 2 * mss;
    connection->congestion_window += window < connection->slow_start_threshold
                                         ? acked
                                         : (uint32_t)((uint64_t)acked * mss / window) + 1;
}

static void take_new_ack(struct host *host, struct connection *connection, uint32_t ack)
{
    uint32_t acked = ack - connection->unacknowledged;
    uint32_t window = connection->congestion_window;
    move_on(host, connection, ack);
    connection->duplicate_acks = 0;
    if (connection->is_recovering && sequence_before(ack, connection->recovery_end)) {
        connection->congestion_window = (window > acked ? window - acked : 0) + connection->mss;
        tcp_resend_first(host, connection);
    } else if (connection->is_recovering) {
        connection->is_recovering = false;
        connection->congestion_window = connection->slow_start_threshold;
    } else {
        grow_window(host, connection, acked);
    }
    /* Or it would wrap, and seem to lie ahead. */
    if (sequence_before(connection->recovery_end, ack))
        connection->recovery_end = ack - 1;
    connection->path->application->acknowledged(host, connection);
}

static void take_duplicate_ack(struct host *host, struct connection *connection)
{
    if (connection->is_recovering) {
        connection->congestion_window +=
            connection->congestion_window < RECEIVE_WINDOW ? connection->mss : 0;
    } else if (connection->duplicate_acks < DUPLICATES_FOR_LOSS &&
               ++connection->duplicate_acks == DUPLICATES_FOR_LOSS &&
               sequence_before(connection->recovery_end, connection->unacknowledged)) {
        tcp_halve_window(connection);
        connection->congestion_window =
            connection->slow_start_threshold + DUPLICATES_FOR_LOSS * connection->mss;
        connection->is_recovering = true;
        tcp_resend_first(host, connection);
    }
}

static void take_ack(struct host *host, struct connection *connection,
                     const struct segment *segment)
{
    if (sequence_before(segment->ack, connection->unacknowledged))
        return;
    uint32_t before = connection->peer_window;
    connection->peer_window = (uint32_t)segment->window
                              << (connection->peer_scale == NO_WINDOW_SCALE
                                      ? 0
                                      : connection->peer_scale);
    if (before == 0 && connection->next == connection->unacknowledged) {
        /* It answers probes, so it is there, and a window that opens ends their back-off. */
        connection->backoffs = connection->peer_window ? 0 : kept_backoffs(connection);
        connection->retransmit_at = connection->peer_window ? 0 : connection->retransmit_at;
    }
    if (segment->ack != connection->unacknowledged)
        take_new_ack(host, connection, segment->ack);
    else if (segment->length == 0 && !(segment->flags & TCP_FIN) && before > 0 &&
             connection->peer_window == before && connection->highest_sent != segment->ack)
        take_duplicate_ack(host, connection);
}

static size_t held_size(const struct segment *segment)
{
    return sizeof(struct held_segment) + segment->length;
}

static void hold(struct host *host, struct connection *connection, const struct segment *segment)
{
    struct connection_extra *extra = connection_extra(connection);
    struct held_segment **link = &extra->held;
    if (extra->held && sequence_before(extra->last_held->segment.sequence, segment->sequence))
        link = &extra->last_held->next;
    while (*link && sequence_before((*link)->segment.sequence, segment->sequence))
        link = &(*link)->next;
    bool is_known = *link && (*link)->segment.sequence == segment->sequence &&
                    (*link)->segment.length >= segment->length &&
                    ((*link)->segment.flags & TCP_FIN) >= (segment->flags & TCP_FIN);
    if (is_known || extra->held_count == MOST_HELD_SEGMENTS || host->held_bytes > MOST_HELD_BYTES)
        return;
    struct held_segment *held = must_resize(NULL, held_size(segment), 1);
    *held = (struct held_segment){*link, *segment};
    held->segment.payload = memcpy(held->payload, segment->payload, segment->length);
    *link = held;
    extra->last_held = held->next ? extra->last_held : held;
    extra->held_count++;
    host->held_bytes += held_size(segment);
}

static void drop_first_held(struct host *host, struct connection_extra *extra)
{
    struct held_segment *held = extra->held;
    extra->held = held->next;
    extra->held_count--;
    host->held_bytes -= held_size(&held->segment);
    free(held);
}

void tcp_drop_held(struct host *host, struct connection *connection)
{
    while (connection->extra && connection->extra->held)
        drop_first_held(host, connection->extra);
}

/* For one that starts no later than expected. False where the application has left some. */
static bool deliver(struct host *host, struct connection *connection, const struct segment *segment)
{
    uint32_t known = connection->expected - segment->sequence;
    if (known > segment->length || connection->has_peer_closed)
        return true;
    while (known < segment->length && connection->state == TCP_STATE_OPEN) {
        uint32_t taken = connection->path->application->receive(
            host, connection, segment->payload + known, segment->length - known);
        if (taken == 0)
            return false;
        connection->expected += taken;
        known += taken;
    }
    if (segment->flags & TCP_FIN && connection->state == TCP_STATE_OPEN) {
        connection->expected++;
        connection->has_peer_closed = connection->owes_ack = true;
        connection->path->application->peer_closed(host, connection);
    }
    return true;
}

static void deliver_held(struct host *host, struct connection *connection)
{
    struct connection_extra *extra = connection->extra;
    uint32_t before = connection->expected;
    while (extra && extra->held && connection->state == TCP_STATE_OPEN &&
           !sequence_before(connection->expected, extra->held->segment.sequence) &&
           deliver(host, connection, &extra->held->segment))
        drop_first_held(host, extra);
    connection->owes_ack |= connection->expected != before;
}

static void take_data(struct host *host, struct connection *connection,
                      const struct segment *segment)
{
    bool is_next = segment->sequence == connection->expected;
    if (sequence_before(connection->expected, segment->sequence) ||
        !deliver(host, connection, segment))
        hold(host, connection, segment);
    /* Every second segment is acknowledged at once, as are a message's end and any surprise. */
    if (!is_next || connection->ack_at || segment->flags & TCP_PSH ||
        segment->length > connection->mss)
        connection->owes_ack = true;
    else
        connection->ack_at = host_short_time(host, DELAYED_ACK);
}

/* RFC 5961: only the exact number resets, and any other in the window draws an ACK. */
static void take_reset(struct connection *connection, const struct segment *segment)
{
    uint32_t ahead = segment->sequence - connection->expected;
    if (connection->state == TCP_STATE_TIME_WAIT)
        return;
    if (ahead != 0 && !(connection->has_peer_closed && ahead == UINT32_MAX)) {
        connection->owes_ack |= ahead < RECEIVE_WINDOW;
        return;
    }
    /* Some peers answer a FIN so, or send one when a FIN has done its work. */
    uint32_t acked = segment->flags & TCP_ACK ? segment->ack : connection->unacknowledged;
    bool is_through =
        connection->closes && (acked == connection->message_end + 1 ||
                               connection->unacknowledged == connection->message_end + 1);
    end_unheard(connection, is_through ? FAILURE_NONE : FAILURE_RESET);
}

static void take_icmp(struct connection *connection, const struct received_segment *received)
{
    uint32_t quoted = received->segment.sequence;
    if (connection->state >= TCP_STATE_TIME_WAIT ||
        sequence_before(quoted, connection->unacknowledged) ||
        !sequence_before(quoted, connection->highest_sent))
        return;
    if (received->kind != RECEIVED_TOO_BIG) {
        if (connection->state == TCP_STATE_SYN_SENT)
            end_unheard(connection,
                        received->kind == RECEIVED_REFUSAL ? FAILURE_REFUSED : FAILURE_UNREACHABLE);
    } else if (received->mtu >= LEAST_PATH_MTU &&
               segment_mss(&connection->tuple, received->mtu) < connection->mss) {
        connection->mss = (uint16_t)segment_mss(&connection->tuple, received->mtu);
        connection->next = connection->unacknowledged;
    }
}

static bool is_in_window(const struct connection *connection, const struct segment *segment)
{
    uint32_t end = segment->sequence + segment->length + (segment->flags & TCP_FIN ? 1 : 0);
    return segment->sequence - connection->expected < RECEIVE_WINDOW ||
           end - connection->expected - 1 < RECEIVE_WINDOW;
}

/* False where the segment is dealt with. */
static bool finish_handshake(struct host *host, struct connection *connection,
                             const struct segment *segment)
{
    if (segment->ack != connection->highest_sent) {
        tcp_refuse(host, connection, segment);
        return false;
    }
    establish(host, connection, segment->ack);
    return true;
}

void tcp_input(struct host *host, struct connection *connection,
               const struct received_segment *received)
{
    const struct segment *segment = &received->segment;
    bool is_half_open = connection->state == TCP_STATE_SYN_RECEIVED;
    if (received->kind != RECEIVED_DATA) {
        take_icmp(connection, received);
    } else if (connection->state == TCP_STATE_SYN_SENT) {
        take_answer(host, connection, segment);
    } else if (segment->flags & TCP_RST) {
        take_reset(connection, segment);
    } else if (is_half_open && tcp_is_opening(segment)) {
        take_syn(connection, segment);
        connection->next = connection->unacknowledged;
        /* NOLINTNEXTLINE(bugprone-branch-clone): the checks keep the order of RFC 9293 */
    } else if (segment->flags & TCP_SYN || !is_in_window(connection, segment)) {
        connection->owes_ack = true;
    } else if (!(segment->flags & TCP_ACK) || connection->state == TCP_STATE_TIME_WAIT ||
               (is_half_open && !finish_handshake(host, connection, segment))) {
        return;
    } else if (sequence_before(connection->highest_sent, segment->ack)) {
        connection->owes_ack = true; /* it acknowledges what was never sent */
    } else {
        take_ack(host, connection, segment);
        if (connection->state == TCP_STATE_OPEN &&
            (segment->length > 0 || segment->flags & TCP_FIN))
            take_data(host, connection, segment);
        deliver_held(host, connection);
    }
}
