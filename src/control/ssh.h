/* Reaches a daemon on another host, through a socket that the user's own OpenSSH forwards. */
#pragma once

#include "util/error.h"

bool ssh_is_url(const char *socket);

/*
 * Returns a descriptor, or -1. The first call logs in, and later ones, which must have the same
 * URL, share that login. It ends with the process.
 */
int ssh_connect(const char *url, struct error *error);
