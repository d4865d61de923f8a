#include "protocols/conversations/player.h"

#include "util/random.h"

/* A real server's answer has its own length, so only a silence tells where it ends. */
#define SILENCE_AFTER_MORE (50 * MILLISECOND)
#define SILENCE_AFTER_LESS SECOND

/* It may also keep a connection that the captured one closed. */
#define CLOSE_AWAITED_FOR SECOND

struct player player_of(struct script script, enum side side, struct outcomes *outcomes,
                        nanos opened_at)
{
    return (struct player){script, side, outcomes, .turn_at = opened_at, .is_lenient = true};
}

static struct move wait_until(nanos time)
{
    return (struct move){MOVE_WAIT, .until = time};
}

static struct move fail(enum failure cause)
{
    return (struct move){MOVE_FAIL, .failure = cause};
}

static struct move wait_or_time_out(nanos deadline, nanos now)
{
    return now < deadline ? wait_until(deadline) : fail(FAILURE_TIMEOUT);
}

static nanos last_own_progress(const struct player *player)
{
    return nanos_max(player->turn_at, player->delivered_at);
}

static void begin_to_await(struct player *player)
{
    const struct conversation *conversation = player->script.conversation;
    const struct captured_turn *turn = &conversation->turns[player->turn];
    player->awaited.from = player->awaited.to;
    player->awaited.longest_pause = 0;
    for (; turn < conversation->turns + conversation->turn_count && turn->side != player->side &&
           turn->kind == TURN_DATA;
         turn++) {
        player->awaited.to = turn->end;
        player->awaited.longest_pause =
            nanos_max(player->awaited.longest_pause, conversations_pause(player->script.all, turn));
    }
    player->awaited.end_turn = (uint32_t)(turn - conversation->turns);
}

/* When the awaited turns count as heard, if nothing more comes. */
static nanos heard_by(const struct player *player)
{
    bool has_own_length = player->differs && player->is_lenient &&
                          player->heard > player->awaited.from &&
                          player->heard != player->awaited.to;
    if (!has_own_length)
        return player->heard >= player->awaited.to ? 0 : NEVER;
    if (player->has_peer_closed)
        return 0;
    if (player->heard < player->awaited.to)
        return nanos_add(player->heard_at + SILENCE_AFTER_LESS, player->awaited.longest_pause);
    /* It may never end. */
    return nanos_min(player->heard_at + SILENCE_AFTER_MORE,
                     last_own_progress(player) + player->script.all->timeout);
}

/* These two return true once the peer has taken its turn, and otherwise set the move. */
static bool await_data(struct player *player, nanos now, struct move *move)
{
    if (!player->awaited.end_turn)
        begin_to_await(player);
    nanos due = heard_by(player);
    if (due > now) {
        nanos progress = nanos_max(last_own_progress(player), player->heard_at);
        nanos deadline =
            nanos_add(progress + player->script.all->timeout, player->awaited.longest_pause);
        *move = due != NEVER              ? wait_until(due)
                : player->has_peer_closed ? fail(FAILURE_CLOSED)
                                          : wait_or_time_out(deadline, now);
        return false;
    }
    if (player->differs && player->is_lenient)
        player->heard = player->awaited.to;
    if (player->has_asked && player->side == SIDE_CLIENT)
        histogram_record(&player->outcomes->response_time,
                         nanos_max(player->heard_at - player->turn_at, 0));
    player->has_asked = false;
    player->turn_at = nanos_max(player->turn_at, player->heard_at);
    player->turn = player->awaited.end_turn;
    player->awaited.end_turn = 0;
    return true;
}

static bool await_close(struct player *player, const struct captured_turn *turn, nanos now,
                        struct move *move)
{
    nanos due = nanos_add(last_own_progress(player) + CLOSE_AWAITED_FOR,
                          conversations_pause(player->script.all, turn));
    if (!player->has_peer_closed && now < due) {
        *move = wait_until(due);
        return false;
    }
    player->turn_at =
        nanos_max(player->turn_at, player->has_peer_closed ? player->peer_closed_at : now);
    player->has_passed_peer_close = true;
    player->turn++;
    return true;
}

static struct move take_turn(struct player *player, const struct captured_turn *turn,
                             bool is_drained, nanos now)
{
    if (turn->kind == TURN_DATA && player->has_peer_closed && !player->has_passed_peer_close)
        return fail(FAILURE_CLOSED);
    /* From when the last was due, so that late timers do not add up. */
    nanos due = nanos_add(player->turn_at, conversations_pause(player->script.all, turn));
    if (now < due)
        return wait_until(due);
    /* A reset would discard what is on its way, and two datagrams would become one. */
    if (!is_drained &&
        (turn->kind == TURN_RESET || conversation_is_udp(player->script.conversation)))
        return wait_or_time_out(nanos_max(due, player->delivered_at) + player->script.all->timeout,
                                now);
    player->turn_at = due;
    player->turn++;
    player->released = turn->end;
    player->has_asked |= turn->kind == TURN_DATA;
    return (struct move){.kind = turn->kind == TURN_DATA  ? MOVE_SEND
                                 : turn->kind == TURN_FIN ? MOVE_CLOSE
                                                          : MOVE_RESET};
}

struct move player_move(struct player *player, bool is_drained, nanos now)
{
    const struct conversation *conversation = player->script.conversation;
    while (player->turn < conversation->turn_count) {
        const struct captured_turn *turn = &conversation->turns[player->turn];
        struct move move;
        if (turn->side == player->side)
            return take_turn(player, turn, is_drained, now);
        if (!(turn->kind == TURN_DATA ? await_data(player, now, &move)
                                      : await_close(player, turn, now, &move)))
            return move;
    }
    nanos deadline = last_own_progress(player) + player->script.all->timeout;
    return now < deadline ? (struct move){MOVE_DONE, .until = deadline} : fail(FAILURE_TIMEOUT);
}

static counter *bytes_sent_by(struct outcomes *outcomes, enum side side)
{
    return side == SIDE_CLIENT ? &outcomes->request_bytes : &outcomes->response_bytes;
}

static uint32_t hash_datagram(const uint8_t *bytes, uint32_t length)
{
    uint64_t hash = length;
    for (uint32_t at = 0; at < length; at += sizeof hash) {
        uint64_t word = 0;
        memcpy(&word, bytes + at, length - at < sizeof word ? length - at : sizeof word);
        hash = random_key(hash, word);
    }
    return (uint32_t)hash;
}

/* False for a duplicate, whose bytes must not make up for a datagram that was lost. */
static bool note_datagram(struct player *player, const uint8_t *bytes, uint32_t length, bool fits)
{
    uint32_t hash = hash_datagram(bytes, length);
    for (size_t i = 0; !fits && i < RECENT_DATAGRAMS; i++)
        if (player->recent[i] == hash)
            return false;
    player->recent[player->datagrams++ % RECENT_DATAGRAMS] = hash;
    return true;
}

void player_hear(struct player *player, const uint8_t *bytes, uint32_t length, nanos now)
{
    const struct conversation *conversation = player->script.conversation;
    enum side peer = side_opposite(player->side);
    const uint8_t *captured = conversation->payloads[peer];
    bool is_udp = conversation_is_udp(conversation);
    bool fits = player->heard + length <= conversation->lengths[peer] &&
                memcmp(captured + player->heard, bytes, length) == 0;
    if (is_udp && !player->is_lenient && !note_datagram(player, bytes, length, fits))
        return;
    /* Only the first is looked for, since a search for each could stall the thread. */
    if (!fits && !player->differs)
        player->is_altered = !is_udp || length > conversation->lengths[peer] ||
                             !memmem(captured, conversation->lengths[peer], bytes, length);
    player->differs |= !fits;
    player->heard += length;
    player->heard_at = now;
    counter_add(bytes_sent_by(player->outcomes, peer), length);
}

void player_hear_close(struct player *player, nanos now)
{
    player->has_peer_closed = true;
    player->peer_closed_at = now;
}

void player_note_delivery(struct player *player, uint32_t bytes, nanos now)
{
    counter_add(bytes_sent_by(player->outcomes, player->side), bytes - player->delivered);
    player->delivered = bytes;
    player->delivered_at = now;
}

void player_note_stalls(struct player *player, nanos stalled, nanos now)
{
    nanos progress = nanos_max(last_own_progress(player), player->heard_at);
    if (stalled > player->known_stalls)
        player->delivered_at = nanos_min(progress + stalled - player->known_stalls, now);
    player->known_stalls = stalled;
}

enum failure player_outcome(const struct player *player, enum failure cause)
{
    const struct conversation *conversation = player->script.conversation;
    const struct captured_turn *last = &conversation->turns[conversation->turn_count - 1];
    uint32_t expected = conversation->lengths[side_opposite(player->side)];
    bool has_heard_all =
        player->heard >= expected ||
        (player->differs && player->awaited.to == expected && player->heard > player->awaited.from);
    bool is_through = has_heard_all && player->released == conversation->lengths[player->side];
    if (cause == FAILURE_RESET && is_through && last->kind == TURN_RESET)
        return FAILURE_NONE;
    /* TCP takes a reset that answers a FIN for a close. */
    return cause || is_through ? cause : FAILURE_RESET;
}
