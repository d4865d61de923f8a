/* The file in which a daemon keeps what its clients did. freshetd(8) gives the format. */
#pragma once

#include "config/document.h"
#include "measure/stats.h"
#include "scenario/scenario.h"

#define STATE_VERSION 1

/* For figures that move, such as the packets that sources have left, and after a failed write. */
#define SAVE_INTERVAL SECOND

struct state_file {
    char *path;
    int lock_fd;
    struct document stored; /* as it was found; its root is NULL where there was none */

    struct verdict *restored; /* the limits that were missed before the restart */
    json_t *restored_json;    /* whose texts it borrows */
    json_t *failures;         /* those and the later ones, as of the last review */
    nanos next_review;
    bool has_new_failures; /* or has lost some, since the last save */

    uint64_t changes, changes_saved; /* that clients have made */
    uint64_t starts_saved;
    size_t live_saved;
    nanos next_save; /* on the run's clock, where time alone outdates the file; else NEVER */
    bool has_failed; /* to be written, the last time */
};

/* Locks it, reads it and checks its form, but does not change it. NULL after an error. */
struct state_file *state_file_open(const char *path, struct error *error);

/* Both allow NULL. After the first, another daemon may take the file. */
void state_file_unlock(struct state_file *state);
void state_file_close(struct state_file *state);

/* Gives the config's sources the counts, factors and pauses that clients had given them. */
void state_file_adjust_config(struct state_file *state, struct scenario *config);
