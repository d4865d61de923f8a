#include "protocols/tcp/client.h"

#include <math.h>
#include <stdio.h>

#include "protocols/tcp/message.h"

enum {
    PHASE_CONNECTING,
    PHASE_ASKING,
    PHASE_THINKING,
    PHASE_HOLDING,
    PHASE_CLOSING
};

#define STYLE_HAS_HEARD 1 /* from the server, over UDP */

enum draw {
    DRAW_EXCHANGES,
    DRAW_REQUEST,
    DRAW_RESPONSE,
    DRAW_PAUSE
};

/* Keyed by the connection and its exchange, so that timing and loss change no size. */
static double draw(const struct connection *connection, const struct dist *dist, enum draw what)
{
    if (dist->least == dist->most)
        return dist->least;
    bool is_shared = connection->dialer->plan->together && what != DRAW_PAUSE;
    struct random random = random_for_packet(connection->key, is_shared ? 0 : what,
                                             is_shared ? 0 : connection->exchanges);
    return fmax(is_shared ? dist_quantile(dist, random_uniform(&random)) : dist_draw(dist, &random),
                0);
}

static uint32_t draw_whole(const struct connection *connection, const struct dist *dist,
                           enum draw what)
{
    return (uint32_t)fmin(draw(connection, dist, what) + 0.5, LIMIT_MESSAGE_BYTES);
}

static uint32_t delay_of(const struct connection *connection)
{
    return connection->exchanges == 1 ? connection->dialer->plan->last_delay : 0;
}

static struct order order_of(const struct connection *connection, uint32_t request)
{
    return (struct order){request, connection->asked,
                          connection->extra ? connection->extra->pace : 0, delay_of(connection)};
}

/* Returns its length, which is the least that a request can have. */
static uint32_t write_head(const struct connection *connection, uint32_t request,
                           char head[HTTP_HEAD_ROOM])
{
    const struct connection_plan *plan = connection->dialer->plan;
    const struct tuple *tuple = &connection->tuple;
    if (plan->protocol != PROTOCOL_HTTP)
        return order_write(order_of(connection, request), (uint8_t *)head);
    char host[sizeof(struct address_text) + 8];
    if (!plan->host) {
        struct address server =
            address_from_bytes(tuple->version == 6 ? AF_INET6 : AF_INET, tuple->remote);
        int length =
            sprintf(host, tuple->version == 6 ? "[%s]" : "%s", address_format(&server).text);
        if (tuple->remote_port != HTTP_PORT)
            sprintf(host + length, ":%u", tuple->remote_port);
    }
    return http_write_request(plan->path, plan->host ? plan->host : host,
                              order_of(connection, request), head);
}

static void write_request(const struct connection *connection, uint32_t offset, uint32_t length,
                          uint8_t *out)
{
    char head[HTTP_HEAD_ROOM];
    uint32_t head_bytes = offset < HTTP_HEAD_ROOM || connection_is_udp(connection)
                              ? write_head(connection, connection->message_bytes, head)
                              : 0;
    message_write(head, head_bytes, connection_is_udp(connection) ? 0 : offset, length, out);
}

static void set_stage(struct connection *connection, unsigned stage)
{
    outcomes_change_stage(&connection->dialer->outcomes, connection->silence_stage, stage);
    connection->silence_stage = stage & SILENCE_STAGES;
}

/* The silence at which its stage ends. */
static nanos stage_end(const struct connection *connection)
{
    nanos timeout = connection->dialer->plan->timeout;
    unsigned next = connection->silence_stage + 1U;
    return next > SILENCE_STAGES ? timeout : nanos_min(timeout, silence_at_stage(next));
}

static void await_peer(const struct host *host, struct connection *connection)
{
    set_stage(connection, 0);
    host_time_out_at(host, connection,
                     nanos_max(host->now, connection->began) + stage_end(connection));
}

static void wait_longer(const struct host *host, struct connection *connection)
{
    set_stage(connection, connection->silence_stage + 1U);
    host_time_out_at(host, connection,
                     host->now + stage_end(connection) -
                         silence_at_stage(connection->silence_stage));
}

static bool is_resting(const struct connection *connection)
{
    return connection->phase == PHASE_THINKING || connection->phase == PHASE_HOLDING;
}

static void enter(struct host *host, struct connection *connection, uint8_t phase)
{
    host->resting_clients -= is_resting(connection);
    connection->phase = phase;
    host->resting_clients += is_resting(connection);
    await_peer(host, connection);
}

static void ask(struct host *host, struct connection *connection)
{
    const struct connection_plan *plan = connection->dialer->plan;
    char head[HTTP_HEAD_ROOM];
    connection->asked = draw_whole(connection, &plan->response, DRAW_RESPONSE);
    if (connection_is_udp(connection) && connection->exchanges == 1 && connection->asked == 0)
        connection->asked = 1; /* or it would complete through a dead device */
    connection->awaited = plan->protocol == PROTOCOL_HTTP ? 1 : connection->asked;
    uint32_t bytes = draw_whole(connection, &plan->request, DRAW_REQUEST);
    uint32_t least = write_head(connection, bytes, head);
    connection_send(connection, bytes > least ? bytes : least);
    connection->began = host->now + delay_of(connection) * MILLISECOND;
    enter(host, connection, PHASE_ASKING);
}

static void close_now(struct host *host, struct connection *connection)
{
    enter(host, connection, PHASE_CLOSING);
    if (connection->dialer->plan->closes_by_reset)
        connection_reset(connection, FAILURE_NONE);
    else
        connection_close(connection);
}

static nanos take_turn_to_close(const struct host *host, struct close_schedule *closes)
{
    double turn = (double)atomic_fetch_add(&closes->turns_taken, 1);
    return nanos_max(closes->start + nanos_from_seconds(turn / closes->rate) - host->now, 1);
}

static void note_close(const struct host *host, struct close_schedule *closes, nanos due)
{
    counter_raise(&closes->last_close, (uint64_t)host->now);
    counter_raise(&closes->worst_lateness, (uint64_t)(host->now - due));
}

static void rest(struct host *host, struct connection *connection)
{
    const struct connection_plan *plan = connection->dialer->plan;
    bool is_through = connection->exchanges == 0;
    nanos pause =
        nanos_from_seconds(draw(connection, is_through ? &plan->hold : &plan->think, DRAW_PAUSE));
    if (is_through && plan->closes)
        pause = take_turn_to_close(host, plan->closes);
    if (pause == 0) {
        (is_through ? close_now : ask)(host, connection);
        return;
    }
    enter(host, connection, is_through ? PHASE_HOLDING : PHASE_THINKING);
    connection_wake_at(connection, nanos_add(host->now, pause));
    connection->began = plan->closes ? connection->wake_at : connection->began;
}

static void opened(struct host *host, struct connection *connection)
{
    struct dialer *dialer = connection->dialer;
    if (!connection_is_udp(connection)) {
        counter_add(&dialer->outcomes.established, 1);
        histogram_record(&dialer->outcomes.connect_time, host->now - connection->began);
    }
    connection->exchanges = draw_whole(connection, &dialer->plan->exchanges, DRAW_EXCHANGES);
    if (connection_is_udp(connection) && connection->exchanges == 0)
        connection->exchanges = 1; /* or nothing at all would be sent */
    (connection->exchanges > 0 ? ask : rest)(host, connection);
}

static void finish_exchange(struct host *host, struct connection *connection)
{
    struct outcomes *outcomes = &connection->dialer->outcomes;
    if (connection->phase != PHASE_ASKING || connection->awaited > 0 ||
        !connection_has_sent_all(connection))
        return;
    counter_add(&outcomes->request_bytes, connection->message_bytes);
    if (!connection_is_udp(connection) || connection->asked > 0)
        histogram_record(&outcomes->response_time, host->now - connection->began);
    connection->exchanges--;
    (connection->failure ? close_now : rest)(host, connection);
}

static void check_response(struct connection *connection, const struct reader *reader)
{
    bool is_strict = connection->dialer->plan->has_own_server;
    unsigned status = reader->parser.status_code;
    if (is_strict ? status != HTTP_STATUS_OK : status >= HTTP_STATUS_BAD_REQUEST)
        connection_fail(connection, FAILURE_STATUS);
    else if (is_strict && reader->body_bytes != connection->asked)
        connection_fail(connection, FAILURE_BAD_RESPONSE);
}

/* With no bytes, the stream has ended. */
static void take_http(struct connection *connection, const uint8_t *bytes, uint32_t length)
{
    struct reader spare;
    struct reader *reader = reader_of(connection, &spare, HTTP_RESPONSE);
    uint32_t before = reader->body_bytes;
    if (reader_take_http(reader, bytes, length) < 0 && length > 0)
        connection_reset(connection, FAILURE_BAD_RESPONSE);
    counter_add(&connection->dialer->outcomes.response_bytes, reader->body_bytes - before);
    connection->awaited = !reader->is_whole;
    if (reader->is_whole)
        check_response(connection, reader);
    reader_keep(connection, reader);
}

/* What was not asked for is taken, and ignored. */
static uint32_t receive(struct host *host, struct connection *connection, const uint8_t *bytes,
                        uint32_t length)
{
    struct dialer *dialer = connection->dialer;
    if (connection->phase != PHASE_ASKING || connection->awaited == 0)
        return length;
    if (connection_is_udp(connection) && !connection->style)
        counter_add(&dialer->outcomes.established, 1);
    connection->style = STYLE_HAS_HEARD;
    if (dialer->plan->protocol == PROTOCOL_HTTP) {
        take_http(connection, bytes, length);
    } else {
        uint32_t wanted = length < connection->awaited ? length : connection->awaited;
        connection->awaited -= wanted;
        counter_add(&dialer->outcomes.response_bytes, wanted);
    }
    await_peer(host, connection);
    finish_exchange(host, connection);
    return length;
}

static void acknowledged(struct host *host, struct connection *connection)
{
    if (!is_resting(connection))
        await_peer(host, connection);
    finish_exchange(host, connection);
}

static void peer_closed(struct host *host, struct connection *connection)
{
    if (connection->phase == PHASE_ASKING && connection->awaited > 0 &&
        connection->dialer->plan->protocol == PROTOCOL_HTTP) {
        take_http(connection, NULL, 0);
        finish_exchange(host, connection);
    }
    if (connection->phase == PHASE_CLOSING)
        return;
    connection_fail(connection, FAILURE_CLOSED);
    if (connection_has_sent_all(connection))
        close_now(host, connection);
    else
        connection_reset(connection, FAILURE_CLOSED);
}

static void wake(struct host *host, struct connection *connection)
{
    if (connection->phase == PHASE_HOLDING && connection->dialer->plan->closes)
        note_close(host, connection->dialer->plan->closes, connection->began);
    if (is_resting(connection))
        (connection->phase == PHASE_THINKING ? ask : close_now)(host, connection);
    else if (stage_end(connection) < connection->dialer->plan->timeout)
        wait_longer(host, connection);
    else
        connection_reset(connection, connection->phase == PHASE_CONNECTING ? FAILURE_CONNECT_TIMEOUT
                                                                           : FAILURE_TIMEOUT);
}

static void ended(struct host *host, struct connection *connection)
{
    host->resting_clients -= is_resting(connection);
    if (connection->failure != FAILURE_STOPPED)
        set_stage(connection, 0);
    dialer_count_end(host, connection);
}

const struct application client_application = {opened, receive, acknowledged, peer_closed,
                                               wake,   ended,   write_request};
