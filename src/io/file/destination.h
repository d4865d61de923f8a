/* The file, pipe or device behind a file output. */
#pragma once

#include <limits.h>

#include "io/output.h"

struct destination {
    int fd;
    char path[PATH_MAX]; /* as opened, with any number that was added */
    _Atomic int number;  /* that was added to its name, or 0 */
    bool is_regular;
    bool is_standard_output;
    bool is_unused;      /* this run created it, and has not begun to write */
    char *unused_path;   /* its entry for destinations_abandon(), or NULL */
    bool blocked_before; /* a standard output that is to block again when it is closed */

    const struct output *output;

    /* Somebody is waiting, so a pipe that is not read is given up on. */
    atomic_bool has_timeout;
};

/* Creates the file that follows it in its series, once it is closed. */
bool destination_open_next(struct destination *destination, const struct output *output,
                           struct error *error);

/* The path of a file of the output's series, for any thread. */
void destination_path(const struct output *output, int number, char path[PATH_MAX]);
void destination_delete(const struct output *output, int number);

/* Opens or creates it without cutting it. One of a series never replaces a file. */
bool destination_open(struct destination *destination, const struct output *output, bool in_series,
                      struct error *error);

/* Closes it first, since a deleted file takes up the disk for as long as it is open. */
bool destination_open_again(struct destination *destination, const struct output *output,
                            struct error *error);

/* Whether the daemon, which never overwrites, may write the file at `path`. If not, see errno. */
bool destination_is_writable(const struct output_spec *spec, char path[PATH_MAX]);

bool destination_truncate(struct destination *destination, struct error *error);

/* Returns the bytes written, which fall short only on an error, left in errno. */
size_t destination_write(struct destination *destination, const void *bytes, size_t length);

/* Cuts the part of a record off the end, where that is possible. */
void destination_take_back(struct destination *destination, size_t length);

/* A file that is still unused is removed. False, with errno, when closing lost data. */
bool destination_close(struct destination *destination);

/* Removes every unused file, before an exit that closes nothing. A signal handler may call it. */
void destinations_abandon(void);
