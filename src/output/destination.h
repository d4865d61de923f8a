/* The file, pipe or device behind a file output. */
#pragma once

#include <limits.h>

#include "output/output.h"

struct destination {
    int fd;
    char path[PATH_MAX]; /* as opened, with any number that was added */
    bool is_regular;
    bool is_standard_output;
    bool is_unused; /* this run created it, and has not begun to write */

    /* The control thread is waiting, so a client's pipe that stays full is given up on. */
    atomic_bool is_hurried;
};

/* Opens or creates it without cutting it. */
bool destination_open(struct destination *destination, const struct output *output,
                      struct error *error);

bool destination_truncate(struct destination *destination, struct error *error);

/* Returns the bytes written, which fall short only on an error, left in errno. */
size_t destination_write(struct destination *destination, const void *bytes, size_t length);

/* Cuts the part of a record off the end, where that is possible. */
void destination_take_back(struct destination *destination, size_t length);

/* A file that is still unused is removed. False, with errno, when closing lost data. */
bool destination_close(struct destination *destination);
