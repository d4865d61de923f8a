/* Where the API is served, and to whom. */
#pragma once

#include "control/otg/api.h"
#include "io/endpoint.h"

/* Paths of PEM files, each of which may be NULL. */
struct tls_files {
    const char *certificate, *key, *client_ca;
};

struct otg_listener;

/* Anywhere but on loopback it demands all three files. NULL after an error. */
struct otg_listener *otg_listen(struct event_base *base, const struct endpoint *endpoint,
                                struct tls_files files, struct otg_api *api, struct error *error);
void otg_listener_free(struct otg_listener *listener);
