/* Records who changed what. */
#pragma once

#include <jansson.h>
#include <sys/socket.h>

/* The process at the other end of a Unix socket, as the kernel knew it when it connected. */
struct ucred audit_identify(int fd);

/* Logs a call of a known method, with its reply. `params` may be NULL. */
void audit_record(const struct ucred *peer, const char *method, const json_t *params,
                  const json_t *reply);
