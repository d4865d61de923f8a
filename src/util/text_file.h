/* Reads a text file in any of the forms that editors save. */
#pragma once

#include <stddef.h>

#include "util/error.h"

/*
 * Returns the whole file as UTF-8, with "\n" or "\r\n" line ends and no byte-order mark, or NULL.
 * The path "-" is standard input.
 */
char *text_file_load(const char *path, struct error *error);

/* The same for a file that is open already. `path` names it in errors. */
char *text_file_read(int fd, const char *path, struct error *error);

/* The same for bytes that were read already. */
char *text_file_copy(const void *data, size_t length, const char *path, struct error *error);

/* The same for a name relative to a folder, or NULL. If confined, a regular file inside it. */
char *text_file_load_from(const char *folder, bool confined, const char *name, struct error *error);
