/* The input is a letter for the kind of output, a line with a replay's keys, and a capture. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fuzz.h"
#include "traffic/replay/recorder.h"

/* A short record can claim to be a long one, and is then padded and cut into many. */
#define MOST_FRAMES 5000
#define MOST_BYTES (4 << 20)

static void require_sendable(const struct recorded *recorded, const struct replay_setting *setting)
{
    REQUIRE(recorded->gap >= 0 && recorded->length <= recorded->size);
    if (recorded->flags & RECORDED_TOO_BIG)
        return;
    REQUIRE(!setting->mtu || recorded->size <= setting->mtu + ETHERNET_BYTES + VLAN_BYTES);
    REQUIRE((uint32_t)recorded->payload_at + recorded->payload_bytes <= recorded->length);
    uint8_t *out = must_allocate(recorded->size, 1);
    struct packet packet = {.recorded = recorded, .size = recorded->size};
    recorded_write(&packet, out);
    REQUIRE(memcmp(out, recorded_bytes(recorded), recorded->length) == 0);
    packet.ordinal = 263;
    recorded_write(&packet, out);
    free(out);
}

static void record(struct playlist *playlist)
{
    struct tape tape = {0};
    struct recorder *recorder = must_allocate(1, sizeof *recorder);
    tape_init(&tape);
    recorder_init(recorder, playlist, &tape);
    for (int i = 0; i < MOST_FRAMES && recorder->frames < MOST_FRAMES; i++)
        if (recorder->bytes > MOST_BYTES || !recorder_step(recorder))
            break;
    REQUIRE(recorder_closing_gap(recorder) > 0);
    uint64_t frames = 0;
    for (struct tape_cursor cursor = tape_start(&tape);
         cursor.at < cursor.limit || tape_find_more(&tape, &cursor, 0); frames++) {
        const struct recorded *recorded = (const struct recorded *)cursor.at;
        require_sendable(recorded, playlist->setting);
        cursor.at += tape_record_bytes(recorded);
    }
    REQUIRE(frames == recorder->frames);
    recorder_free(recorder);
    free(recorder);
    tape_free(&tape);
}

void fuzz_recorder(struct bytes input)
{
    uint64_t kind = take_number(&input, 1);
    struct replay_setting setting = {.count = 1,
                                     .mtu = kind == 'i' ? 100 : 0,
                                     .on_network = kind == 'i' || kind == 'u',
                                     .payloads_only = kind == 'u'};
    struct bytes line = take_line(&input);
    json_t *keys = json_loadb((const char *)line.at, line.count, 0, NULL);
    if (!keys)
        return;
    int fd = file_of(input);
    json_object_set_new(keys, "file", json_sprintf("/proc/self/fd/%d", fd));
    json_object_del(keys, "filter"); /* libpcap parses it, and would look up host names */

    struct error error;
    struct arena arena = {0};
    struct node node = node_root(keys, &arena, &error);
    struct replay_options options;
    struct playlist playlist = {0};
    if (replay_options_parse(&node, &options) &&
        playlist_open(&playlist, &options, &setting, &error))
        record(&playlist);
    else
        require_clear_error(&error);
    playlist_close(&playlist);
    arena_free(&arena);
    json_decref(keys);
    close(fd);
}
