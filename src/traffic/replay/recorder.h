/* Turns a capture's records into frames on a tape: filtered, rewritten, cut to size and timed. */
#pragma once

#include "traffic/engine/input_stats.h"
#include "traffic/replay/playlist.h"
#include "traffic/replay/reassembly.h"
#include "traffic/replay/segment.h"
#include "traffic/replay/sides.h"
#include "traffic/replay/tape.h"
#include "traffic/replay/tunnels.h"
#include "util/counter.h"

/* Takes the packets in place of a tape: filtered, timed and no longer in fragments, but otherwise
 * as they were captured. */
struct frame_sink {
    enum unusable (*take)(void *context, const struct ethernet_frame *frame,
                          const struct layers *layers, nanos time);
    void *context;
};

struct recorder {
    const struct replay_options *options;
    const struct replay_setting *setting;
    struct playlist *playlist;
    struct tape *tape;
    struct frame_sink sink; /* or zeros */
    struct sides *sides;
    struct tunnels *tunnels; /* only with `inner` */
    struct reassembly *reassembly;
    struct shift_fence fence;

    /* Of the first pass. Any thread may read them. */
    counter unusable[UNUSABLES], filtered;

    /* Of all that is on the tape. */
    uint64_t frames, bytes;
    double span;
    uint32_t unknown_link_type; /* the last that was left off it */

    /* The record at hand. */
    const struct capture_record *record;
    struct recorded header;
    bool is_timed;

    /* The file at hand, or with `merge` all of them. */
    size_t track;
    uint64_t track_records;
    double track_span;
    nanos latest; /* negative until a record has a time */
    bool starts_pass, has_warned_of_gap, has_warned_of_room;

    struct segmenter segmenter;
    uint8_t frame[ETHERNET_FRAME_ROOM];
};

/* On a zeroed recorder. */
void recorder_init(struct recorder *recorder, struct playlist *playlist, struct tape *tape);
void recorder_free(struct recorder *recorder);

/* Deals with one record. False at the end of a pass. */
bool recorder_step(struct recorder *recorder);
void recorder_rewind(struct recorder *recorder);

/* What follows the last file: its mean gap. */
nanos recorder_closing_gap(const struct recorder *recorder);

/* What it has left out. The caller owns `unusable_reasons`. */
struct input_stats recorder_count(const struct recorder *recorder);

/* Sets the error for a capture that gave nothing, and returns false. */
bool recorder_explain_emptiness(const struct recorder *recorder, struct error *error);
