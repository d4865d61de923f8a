/* A capture's conversations: what each end said, in what order, and after what pauses. */
#pragma once

#include <stdatomic.h>

#include "protocols/tcp/segment.h"
#include "traffic/engine/input_stats.h"
#include "traffic/replay/rewrite.h"

enum turn_kind {
    TURN_DATA,
    TURN_FIN,
    TURN_RESET
};

/* One segment or datagram that brought something new. */
struct captured_turn {
    nanos pause;  /* since the turn before, whoever took that; or since the opening */
    uint32_t end; /* how many bytes its side has sent after it */
    uint8_t side, kind;
};

/* Over TCP, its turns end with a FIN from each side, or with a reset. */
struct conversation {
    struct tuple tuple; /* the client's */
    struct envelope envelope;
    bool reuses_tuple; /* of an earlier one */
    nanos start, duration;
    struct captured_turn *turns;
    uint32_t turn_count;
    uint32_t lengths[SIDES];
    uint8_t *payloads[SIDES];
};

/* A source holds it, and so does each server that plays from it, which may outlive the source. */
struct conversations {
    struct conversation *each; /* by their starts */
    size_t count;
    double pause_factor;
    nanos longest_pause; /* or NEVER */
    nanos timeout;
    uint32_t mtu; /* that the user asks for, or 0 */
    atomic_size_t holds;
    _Atomic int64_t unclaimed; /* TCP openings taken up, less the served clients that have ended */
    _Atomic uint64_t changed;  /* as in its statistics; a server counts too */
};

/* What our own server tells a client of its connection, from whichever thread. */
struct receipt {
    atomic_bool is_taken_up;
    atomic_bool is_direct; /* no NAT or proxy is between them, so nothing may rewrite payload */
    atomic_bool has_all_requests, is_changed, is_corrupted;
    atomic_uint holds;
};

/* One conversation, and what it is part of. */
struct script {
    struct conversations *all;
    const struct conversation *conversation;
    struct receipt *receipt; /* NULL where our own server is out of reach */
};

static inline enum side side_opposite(enum side side)
{
    return side == SIDE_CLIENT ? SIDE_SERVER : SIDE_CLIENT;
}

static inline bool conversation_is_udp(const struct conversation *conversation)
{
    return conversation->tuple.protocol == IPPROTO_UDP;
}

/* It is empty, and has one hold. */
struct conversations *conversations_create(void);
void conversations_hold(struct conversations *all);

/* From any thread. The last one frees it. NULL is allowed. */
void conversations_release(struct conversations *all);

/* It has two holds: the client's, and its opening's, which passes to the server. */
struct receipt *receipt_create(void);

/* From any thread. NULL is allowed. */
void receipt_release(struct receipt *receipt);

/* A pause as it is to be played. */
nanos conversations_pause(const struct conversations *all, const struct captured_turn *turn);
