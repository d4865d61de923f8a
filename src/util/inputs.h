/* The files that a command has read, so that it writes over none of them. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

/* Nothing is noted before this. A daemon never calls it: it replaces no file, and outlives many. */
void inputs_begin(void);
void inputs_end(void);

/* Any thread may call these. Only regular files count. */
void inputs_note(int fd);
bool inputs_include(const struct stat *file);
