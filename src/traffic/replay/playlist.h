/* The records of a replay's files, one file after another or merged by time. */
#pragma once

#include <stdatomic.h>
#include <sys/stat.h>

#include "traffic/replay/options.h"

struct playlist {
    const struct replay_options *options;
    const struct replay_setting *setting;
    int cancel_fd;
    struct track {
        char *name;
        struct stat status;
        struct capture *capture;
        struct capture_record head;
        bool has_head;
    } * tracks;
    size_t current; /* the track of the last record */
    bool has_begun;
    uint64_t pass;

    atomic_bool has_failed; /* later tracks still play */
    struct error failure;
};

/* Checks that each is a capture. It must be closed whether or not this works. */
bool playlist_open(struct playlist *playlist, const struct replay_options *options,
                   const struct replay_setting *setting, struct error *error);

/* NULL at the end of a pass. */
const struct capture_record *playlist_next(struct playlist *playlist);
void playlist_rewind(struct playlist *playlist);

/* False where a pipe can be read only once. */
bool playlist_can_rewind(const struct playlist *playlist);

bool playlist_reads(const struct playlist *playlist, const struct stat *file);

/* From any thread: ends a read that waits on a pipe. */
void playlist_cancel(struct playlist *playlist);
void playlist_close(struct playlist *playlist);
