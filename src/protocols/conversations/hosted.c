#include "protocols/conversations/hosted.h"

#include <stdlib.h>

#include "protocols/conversations/openings.h"
#include "protocols/conversations/player.h"
#include "protocols/tcp/server.h"
#include "protocols/tcp/tcp.h"
#include "protocols/tcp/udp.h"

/* The captured pauses have the real network's delay in them already. */
#define WIRE_ROUND_TRIP (10 * MICROSECOND)

/* An unknown client that is silent for this long may be waiting for the server. */
#define SILENT_FOR (200 * MILLISECOND)

/* A server cannot wake a client on another thread, so the client looks, ever less often. */
#define FIRST_LOOK (200 * MICROSECOND)

static const struct application conversation_client, conversation_server;

/* NULL while a server does not know its conversation. */
static struct player *player_on(const struct connection *connection)
{
    return connection->extra ? connection->extra->reader : NULL;
}

static struct player *seat(struct connection *connection, struct player player)
{
    struct player *own = connection_extra(connection)->reader = must_allocate(1, sizeof *own);
    *own = player;
    return own;
}

static bool is_drained(const struct connection *connection)
{
    return connection->closes && !connection_is_udp(connection)
               ? connection->unacknowledged == connection->message_end + 1
               : connection_has_sent_all(connection);
}

/* Whether it is a client whose last datagrams nothing answers. The simulated wire loses none. */
static bool ends_unanswered(const struct connection *connection)
{
    const struct conversation *conversation = player_on(connection)->script.conversation;
    return connection->dialer && connection_is_udp(connection) &&
           connection->path->link != WIRE_LINK &&
           conversation->turns[conversation->turn_count - 1].side == SIDE_CLIENT;
}

/* An answer that was not our own server's shows that the client talks to a real one. */
static bool expects_receipt(const struct player *player)
{
    return player->script.receipt && (player->script.receipt->is_taken_up || player->heard == 0);
}

/* In place of the last move, which is to close or to time out. */
static struct move await_receipt(const struct player *player, struct move last, nanos now)
{
    if (player->script.receipt->has_all_requests)
        return (struct move){MOVE_DONE, .until = NEVER};
    if (last.kind != MOVE_DONE)
        return last;
    nanos pause =
        nanos_max(FIRST_LOOK, (now - nanos_max(player->turn_at, player->delivered_at)) / 2);
    return (struct move){MOVE_WAIT, .until = nanos_min(now + pause, last.until)};
}

static struct move next_move(const struct host *host, const struct connection *connection)
{
    struct player *player = player_on(connection);
    struct move move = player_move(player, is_drained(connection), host->now);
    bool is_last =
        player->turn == player->script.conversation->turn_count && move.kind != MOVE_SEND;
    return is_last && ends_unanswered(connection) && expects_receipt(player)
               ? await_receipt(player, move, host->now)
               : move;
}

static void play(struct host *host, struct connection *connection)
{
    struct player *player = player_on(connection);
    if (!connection->dialer)
        connection->began = host->now; /* so that it is not evicted as idle */
    player_note_stalls(player, host->stalled, host->now);
    while (connection->state == TCP_STATE_OPEN) {
        struct move move = next_move(host, connection);
        /* All of its payload is one message that grows, since any part can be sent again. */
        connection->message_end += player->released - connection->message_bytes;
        connection->message_bytes = player->released;
        if (move.kind == MOVE_RESET || move.kind == MOVE_FAIL)
            connection_reset(connection, move.failure);
        if (move.kind == MOVE_CLOSE || move.kind == MOVE_DONE)
            connection_close(connection);
        if (move.kind == MOVE_WAIT || move.kind == MOVE_DONE) {
            connection_wake_at(connection, move.until);
            return;
        }
    }
}

static void update_receipt(const struct player *player)
{
    struct receipt *receipt = player->script.receipt;
    if (!receipt || !receipt->is_taken_up)
        return;
    bool has_all =
        player->heard >= player->script.conversation->lengths[side_opposite(player->side)];
    if ((player->is_altered || (player->differs && has_all)) &&
        !atomic_exchange(&receipt->is_changed, true))
        player->script.all->changed++;
    if (player->is_altered && receipt->is_direct)
        receipt->is_corrupted = true;
    if (has_all && player->side == SIDE_SERVER) /* last, since the client may end at once */
        receipt->has_all_requests = true;
}

static uint32_t receive(struct host *host, struct connection *connection, const uint8_t *bytes,
                        uint32_t length)
{
    struct player *player = player_on(connection);
    if (connection->dialer && connection_is_udp(connection) && player->heard == 0)
        counter_add(&player->outcomes->established, 1);
    player_hear(player, bytes, length, host->now);
    update_receipt(player);
    play(host, connection);
    return length;
}

static void acknowledged(struct host *host, struct connection *connection)
{
    uint32_t waiting = connection_has_sent_all(connection)
                           ? 0
                           : connection->message_end - connection->unacknowledged;
    player_note_delivery(player_on(connection), connection->message_bytes - waiting, host->now);
    play(host, connection);
}

static void peer_closed(struct host *host, struct connection *connection)
{
    player_hear_close(player_on(connection), host->now);
    play(host, connection);
}

static void write_payload(const struct connection *connection, uint32_t offset, uint32_t length,
                          uint8_t *out)
{
    const struct player *player = player_on(connection);
    memcpy(out, player->script.conversation->payloads[player->side] + offset, length);
}

static void client_opened(struct host *host, struct connection *connection)
{
    struct player *player = player_on(connection);
    if (!connection_is_udp(connection)) {
        counter_add(&player->outcomes->established, 1);
        histogram_record(&player->outcomes->connect_time, host->now - connection->began);
    }
    player_note_delivery(player, 0, host->now);
    play(host, connection);
}

static void client_wake(struct host *host, struct connection *connection)
{
    if (connection->state == TCP_STATE_SYN_SENT)
        connection_reset(connection, FAILURE_CONNECT_TIMEOUT);
    else
        play(host, connection);
}

static void client_ended(struct host *host, struct connection *connection)
{
    const struct hosted_plan *plan = (const struct hosted_plan *)connection->dialer->plan;
    const struct player *player = player_on(connection);
    connection->failure = (uint8_t)player_outcome(player, connection->failure);
    if (player->script.receipt && player->script.receipt->is_corrupted)
        connection->failure = FAILURE_CORRUPTED;
    if (!connection->failure && ends_unanswered(connection) && !expects_receipt(player))
        counter_add(&player->outcomes->unconfirmed, 1);
    if (player->differs)
        atomic_fetch_add(plan->differed, 1);
    openings_note_end(player->script, &connection->tuple,
                      !connection->failure && (connection_is_udp(connection) || !player->differs));
    receipt_release(player->script.receipt);
    dialer_count_end(host, connection);
}

static bool may_reach_own_server(const struct host *host, size_t link)
{
    for (size_t i = WIRE_LINK + 1; i < host->link_count; i++)
        if (host->links[i].serves)
            return true;
    return link == WIRE_LINK;
}

static uint16_t client_mss(const struct host *host, const struct connection *connection)
{
    uint32_t asked = player_on(connection)->script.all->mtu;
    uint32_t mtu = host->links[connection->path->link].mtu;
    if (!asked && connection->path->link == WIRE_LINK && !connection_is_udp(connection))
        asked = DEFAULT_MTU;
    return (uint16_t)segment_mss(&connection->tuple, asked && asked < mtu ? asked : mtu);
}

void hosted_open(struct host *host, struct dialer *dialer, struct script script, struct tuple tuple)
{
    struct path path = {&conversation_client, script.conversation->envelope, .link = dialer->link};
    if (dialer->link != WIRE_LINK)
        memcpy(path.envelope.ethernet, dialer->route->frame.bytes, 2 * MAC_BYTES);
    struct connection *connection = dialer_add(host, dialer, &tuple, &path);
    if (!connection)
        return;
    bool is_udp = connection_is_udp(connection);
    bool is_served = may_reach_own_server(host, dialer->link);
    script.receipt = is_served ? receipt_create() : NULL;
    struct player *player =
        seat(connection, player_of(script, SIDE_CLIENT, &dialer->outcomes, host->now));
    player->is_lenient = !is_udp || !is_served; /* or a lost datagram would pass for a short one */
    connection->extra->round_trip = WIRE_ROUND_TRIP;
    connection->mss = client_mss(host, connection);
    connection->began = host->now;
    host_time_out_at(host, connection, nanos_add(host->now, script.all->timeout));
    (is_udp ? udp_connect : tcp_connect)(host, connection);
    if (is_served)
        openings_add(script, &connection->tuple, is_udp ? 0 : connection->unacknowledged);
    host_settle(host, connection);
}

static void take_up(struct host *host, struct connection *connection, struct script script)
{
    struct player *player =
        seat(connection, player_of(script, SIDE_SERVER, &host->served, connection->began));
    player->is_lenient = !connection_is_udp(connection);
    /* Over UDP no SYN brings the client's limit. */
    if (script.all->mtu && segment_mss(&connection->tuple, script.all->mtu) < connection->mss)
        connection->mss = (uint16_t)segment_mss(&connection->tuple, script.all->mtu);
}

/* It is none of ours, but perhaps a `connection` source's, or curl's. */
static const struct application *hand_over(struct host *host, struct connection *connection)
{
    connection->wake_at = NEVER;
    connections_set_application(&host->table, connection, &server_application);
    return &server_application;
}

static void server_opened(struct host *host, struct connection *connection)
{
    const struct tuple *tuple = &connection->tuple;
    struct script script;
    server_application.opened(host, connection); /* which counts it */
    if (connection_is_udp(connection))
        return;
    connection->wake_at = host->now + SILENT_FOR;
    if (!openings_take(tuple, &(struct segment){.sequence = connection->expected - 1}, &script) &&
        !openings_take_by_port(tuple, true, &script))
        return;
    take_up(host, connection, script);
    play(host, connection);
}

static uint32_t server_receive(struct host *host, struct connection *connection,
                               const uint8_t *bytes, uint32_t length)
{
    struct segment first = {.payload = bytes, .length = length};
    struct script script;
    if (player_on(connection))
        return receive(host, connection, bytes, length);
    bool is_udp = connection_is_udp(connection);
    if (is_udp ? openings_take(&connection->tuple, &first, &script)
               : openings_take_by_request(&connection->tuple, bytes, length, &script)) {
        take_up(host, connection, script);
        return receive(host, connection, bytes, length);
    }
    if (!is_udp)
        return hand_over(host, connection)->receive(host, connection, bytes, length);
    connection_reset(connection, FAILURE_REFUSED); /* its opening has gone in the meantime */
    return length;
}

/* For a client that has said nothing. */
static bool is_known(struct host *host, struct connection *connection)
{
    struct script script;
    if (!player_on(connection) && openings_take_by_port(&connection->tuple, false, &script))
        take_up(host, connection, script);
    return player_on(connection) != NULL;
}

static void server_peer_closed(struct host *host, struct connection *connection)
{
    if (is_known(host, connection))
        peer_closed(host, connection);
    else
        hand_over(host, connection)->peer_closed(host, connection);
}

static void server_wake(struct host *host, struct connection *connection)
{
    if (is_known(host, connection))
        play(host, connection);
}

static void server_ended(struct host *host, struct connection *connection)
{
    const struct player *player = player_on(connection);
    if (!player) {
        server_application.ended(host, connection);
        return;
    }
    server_count_end(host, player_outcome(player, connection->failure));
    receipt_release(player->script.receipt);
    conversations_release(player->script.all);
}

const struct application *hosted_choose_server(const struct received_segment *first)
{
    return openings_may_include(&first->tuple, &first->segment) ? &conversation_server : NULL;
}

static const struct application conversation_client = {
    client_opened, receive, acknowledged, peer_closed, client_wake, client_ended, write_payload};

static const struct application conversation_server = {
    server_opened, server_receive, acknowledged, server_peer_closed,
    server_wake,   server_ended,   write_payload};
