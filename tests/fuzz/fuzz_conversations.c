/* The input is a capture. Whatever is made of it, its two ends must be able to play to the end. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fuzz.h"
#include "protocols/conversations/load.h"
#include "protocols/conversations/player.h"

#define MOST_BYTES (4 << 20)

/* Returns when it next wants to move, or NEVER once it is through. */
static nanos play(struct player *own, struct player *peer, nanos now)
{
    const uint8_t *payload = own->script.conversation->payloads[own->side];
    for (;;) {
        struct move move = player_move(own, true, now);
        REQUIRE(move.kind != MOVE_FAIL && own->released >= own->delivered);
        if (move.kind == MOVE_WAIT || move.kind == MOVE_DONE)
            return move.kind == MOVE_WAIT ? move.until : NEVER;
        if (move.kind == MOVE_SEND) {
            REQUIRE(own->released > own->delivered && !peer->has_peer_closed);
            player_hear(peer, payload + own->delivered, own->released - own->delivered, now);
            player_note_delivery(own, own->released, now);
        } else {
            player_hear_close(peer, now);
        }
    }
}

static void require_playable(struct script script)
{
    static struct outcomes outcomes;
    struct player client = player_of(script, SIDE_CLIENT, &outcomes, 0);
    struct player server = player_of(script, SIDE_SERVER, &outcomes, 0);
    uint32_t turns = script.conversation->turn_count;
    REQUIRE(turns > 0);
    for (uint32_t round = 0; round < turns && (client.turn < turns || server.turn < turns);
         round++) {
        play(&client, &server, 0);
        play(&server, &client, 0);
    }
    REQUIRE(play(&client, &server, 0) == NEVER && play(&server, &client, 0) == NEVER);
    REQUIRE(!client.differs && !server.differs);
    REQUIRE(!player_outcome(&client, FAILURE_NONE) && !player_outcome(&server, FAILURE_NONE));
}

void fuzz_conversations(struct bytes input)
{
    char path[32];
    int fd = file_of(input);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    struct replay_options options = {.files = (const char *[]){path},
                                     .file_count = 1,
                                     .multiplier = 1,
                                     .most_gap = 100 * SECOND,
                                     .cut = CUT_KEEP,
                                     .rewrites.vlan = VLAN_KEEP};
    struct replay_setting setting = {.count = 1};
    struct playlist playlist = {0};
    struct recorder *recorder = must_allocate(1, sizeof *recorder);
    struct conversation_stats stats = {0};
    struct conversations *all = NULL;
    struct error error;
    if (playlist_open(&playlist, &options, &setting, &error)) {
        recorder_init(recorder, &playlist, NULL);
        all = conversations_load(recorder, MOST_BYTES, &stats, &error);
    }
    if (all) {
        REQUIRE(stats.found == all->count + stats.refused + stats.unanswered);
        all->pause_factor = 0;
        all->timeout = SECOND;
    } else {
        require_clear_error(&error);
    }
    for (size_t i = 0; all && i < all->count; i++)
        require_playable((struct script){all, .conversation = &all->each[i]});
    conversations_release(all);
    recorder_free(recorder);
    free(recorder);
    playlist_close(&playlist);
    close(fd);
}
