/* Writes a whole file so that a failure, or a signal, leaves the old one as it was. */
#pragma once

#include <stddef.h>

#include "util/error.h"

/* Before long work: whether file_replace() can succeed. It changes nothing. */
bool file_check_replaceable(const char *path, struct error *error);

/* A symbolic link is followed and a file keeps its mode. A device or a pipe is just written. */
bool file_replace(const char *path, const char *bytes, size_t length, struct error *error);

/*
 * For a plain file that only this process writes. The new one also outlasts a loss of power, and
 * kills leave at most one temporary file, which the next call takes away. A new file is private.
 */
bool file_replace_durably(const char *path, const char *bytes, size_t length, struct error *error);

/* Whether two paths lead to one regular file, or would once it is made. */
bool paths_are_one_file(const char *path, const char *other);
