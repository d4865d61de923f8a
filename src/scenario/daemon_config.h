/* A scenario's `daemon` object. */
#pragma once

#include <limits.h>

#include "config/keys.h"
#include "io/endpoint.h"

#define DEFAULT_SOCKET "/run/freshet/control.sock"

/* An empty path is one that was not given. */
struct daemon_config {
    char socket[PATH_MAX];
    char socket_group[LOGIN_NAME_MAX]; /* a name or a number */
    char directory[PATH_MAX];
    char state[PATH_MAX];
    struct endpoint metrics; /* its port is 0 where they are off */
};

extern const struct key daemon_keys[];

/* The node may be absent. Paths are relative to `folder`, which may be NULL. */
bool daemon_config_read(struct node node, const char *folder, struct daemon_config *config);

/* Whether anything but the directory differs. */
bool daemon_config_needs_restart(const struct daemon_config *before,
                                 const struct daemon_config *after);
