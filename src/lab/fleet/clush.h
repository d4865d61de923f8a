/* ClusterShell's programs, as child processes. */
#pragma once

#include <jansson.h>
#include <sys/types.h>

#include "util/error.h"

struct clush {
    pid_t pid;
    int input;  /* every host reads it */
    int output; /* lines of "HOST: TEXT", and clush's own */
};

/* The list of names that a node set stands for, or NULL. */
json_t *clush_expand(const char *nodeset, struct error *error);

/* Runs the command on all of the hosts at once. Ctrl-C at the terminal does not reach it. */
bool clush_start(struct clush *clush, const char *nodeset, size_t host_count, const char *command,
                 struct error *error);

/* Ends it and its connections, and closes both descriptors. */
void clush_end(struct clush *clush);
