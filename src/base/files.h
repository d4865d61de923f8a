/* Opening files by a path that is relative to a folder, or must stay inside one. */
#pragma once

#include <limits.h>
#include <stdbool.h>

/* `folder` may be NULL. False, with errno, when the result is too long. */
bool path_join(const char *folder, const char *name, char path[PATH_MAX]);

/* As open(), but it fails with EXDEV where the name leaves the folder, by any means. */
int open_inside(const char *folder, const char *name, int flags);
