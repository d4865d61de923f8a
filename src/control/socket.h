/* The control socket's place in the file system. */
#pragma once

#include "base/error.h"

#define DEFAULT_SOCKET "/run/freshet/control.sock"

/* The flag, else the config, else $FRESHET_SOCKET, else the default. Either may be NULL or empty.
 */
const char *socket_path(const char *flag, const char *configured);

/* These return a descriptor, or -1. A stale socket is replaced, and a live daemon's never is. */
int socket_listen(const char *path, struct error *error);
int socket_connect(const char *path, struct error *error);
