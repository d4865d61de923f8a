/* The daemon's listening socket: one that a service manager passed, or else its own. */
#pragma once

#include "base/error.h"
#include "scenario/daemon_config.h"

struct listener {
    int fd;
    char path[PATH_MAX];
    bool is_inherited;
};

/* `flag` is the path from the command line, or NULL. */
bool listener_open(struct listener *listener, const char *flag, const struct daemon_config *config,
                   struct error *error);

/* Removes the socket's file, unless it is the service manager's. The descriptor stays open. */
void listener_withdraw(const struct listener *listener);
