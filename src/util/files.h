/* Opening files by a path that is relative to a folder, or must stay inside one. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <sys/stat.h>

#include "util/error.h"

/* `folder` may be NULL. False, with errno, when the result is too long. */
bool path_join(const char *folder, const char *name, char path[PATH_MAX]);

/* As open(), but it fails with EXDEV where the name leaves the folder, by any means. */
int open_inside(const char *folder, const char *name, int flags);

/* Opens a file that a scenario names, to read it, with more `flags`. -1 after an error. */
int open_input(const char *folder, bool confined, const char *name, int flags, struct error *error);

/* Before a program ends: whether all of its standard output was written. It says so if not. */
bool files_finish_output(void);

static inline bool files_are_one(const struct stat *one, const struct stat *other)
{
    return one->st_dev == other->st_dev && one->st_ino == other->st_ino;
}
