/* The daemon's listening socket: one that a service manager passed, or else its own. */
#pragma once

#include "scenario/daemon_config.h"
#include "util/error.h"

struct listener {
    int fd;
    char path[PATH_MAX];
    bool is_inherited;
};

/* `flag` is the path from the command line, or NULL. */
bool listener_open(struct listener *listener, const char *flag, const struct daemon_config *config,
                   struct error *error);

/* Points $FRESHET_SOCKET_LINK at it, so that the unit can reach it wherever it has been moved. */
void listener_link(const struct listener *listener);

/*
 * Tells the clients that wait on a service manager's socket why the daemon cannot start. Left
 * waiting, they would make the manager start it again and again.
 */
void listener_refuse_waiting(const struct error *reason);

/* Removes the socket's file, unless it is the service manager's. The descriptor stays open. */
void listener_withdraw(const struct listener *listener);
