/*
 * One end of a conversation that is being played: it says what to send, and when. It reads no clock
 * and does no I/O, so it serves Freshet's own TCP and the kernel's, as client and as server.
 */
#pragma once

#include "protocols/conversations/conversation.h"
#include "traffic/engine/outcomes.h"

#define RECENT_DATAGRAMS 16

struct player {
    struct script script;
    enum side side;
    struct outcomes *outcomes; /* of the thread that plays it */
    uint32_t turn;             /* the next */
    uint32_t released;         /* of its own payload, to be sent */
    uint32_t delivered;        /* of those */
    uint64_t heard;            /* its place in the peer's captured payload */

    /* The peer's turns that it waits for, up to its own next one. `end_turn` is 0 between those. */
    struct {
        uint32_t end_turn, from, to;
        nanos longest_pause;
    } awaited;

    nanos turn_at; /* when the last turn was due, or was heard */
    nanos heard_at, delivered_at, peer_closed_at;
    nanos known_stalls;
    uint32_t datagrams, recent[RECENT_DATAGRAMS]; /* those heard, and the last ones' hashes */
    bool has_asked, has_peer_closed, has_passed_peer_close;
    bool differs;    /* what the peer sent is not the capture's */
    bool is_altered; /* and lost or reordered datagrams do not explain that */
    bool is_lenient; /* a peer that differs may then also send more or less */
};

struct move {
    enum {
        MOVE_WAIT, /* until `until`, or until something happens */
        MOVE_SEND, /* up to `released` */
        MOVE_CLOSE,
        MOVE_RESET,
        MOVE_FAIL,
        MOVE_DONE /* only the close is left, which is to be through by `until` */
    } kind;
    nanos until;
    enum failure failure;
};

/* `opened_at` is the time of the first packet. */
struct player player_of(struct script script, enum side side, struct outcomes *outcomes,
                        nanos opened_at);

/* To be repeated until it waits or ends. `is_drained` says that nothing is on its way out. */
struct move player_move(struct player *player, bool is_drained, nanos now);

void player_hear(struct player *player, const uint8_t *bytes, uint32_t length, nanos now);
void player_hear_close(struct player *player, nanos now);

/* So much of its payload has been acknowledged, or taken by the kernel. */
void player_note_delivery(struct player *player, uint32_t bytes, nanos now);

/* Its thread has stalled for this long in all, which is not to count against the peer. */
void player_note_stalls(struct player *player, nanos stalled, nanos now);

/* Once its connection has ended, for this cause or for none: the cause that is to be counted. */
enum failure player_outcome(const struct player *player, enum failure cause);
