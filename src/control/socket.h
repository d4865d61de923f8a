/* The control socket's place in the file system. */
#pragma once

#include <sys/types.h>

#include "scenario/daemon_config.h"
#include "util/error.h"

#define SOCKET_OWN_GROUP ((gid_t)-1)

/* The flag, else the config, else $FRESHET_SOCKET, else the default. Either may be NULL or empty.
 */
const char *socket_path(const char *flag, const char *configured);

/* These return a descriptor, or -1. A stale socket is replaced, and a live daemon's never is. */
int socket_listen(const char *path, gid_t group, struct error *error);
int socket_connect(const char *path, struct error *error);
