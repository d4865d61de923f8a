#pragma once

#include "traffic/replay/recorder.h"
#include "traffic/replay/replay.h"

struct replay {
    struct feed feed;
    struct replay_options options;
    struct replay_setting setting;

    /* The schedule. */
    work packet_interval, byte_interval; /* at a fixed rate; 0 otherwise */
    work closing_gap, loop_delay;
    double stagger;

    /* The worker's. */
    work slip; /* how far the schedule has slid */
    counter slid;
    atomic_bool has_reached_end;

    struct tape tape;
    struct playlist playlist;
    struct recorder *recorder; /* on the reader's thread, once there is one */
    pthread_t reader;
    bool has_reader;
};

/* player.c */
struct clone {
    struct strand strand;
    struct tape_cursor cursor;
    packed_work slip; /* that it has caught up with */
    uint64_t passes;  /* begun */
    uint32_t last_size;
    bool is_cued; /* `mark` is the time of the frame at the cursor, and not of the one before */
};
