/* HOST:PORT, where an IPv6 host stands in brackets. */
#pragma once

#include <netinet/in.h>

#include "net/packet/address.h"

struct endpoint {
    char host[256];
    uint16_t port;
};

struct socket_address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
    socklen_t length;
    int link; /* the interface that its zone names, or 0 */
};

/* It resolves no name. */
bool node_endpoint(struct node node, struct endpoint *endpoint);

bool endpoint_resolve(const struct endpoint *endpoint, struct socket_address *address,
                      struct error *error);

/* The same, but any host may end with a zone, as in 239.1.1.1%lab0. */
bool endpoint_resolve_with_zone(const struct endpoint *endpoint, struct socket_address *address,
                                struct error *error);

/* AF_INET6 for an IPv6 address that is not a mapped IPv4 one, and otherwise AF_INET. */
int endpoint_guess_family(const struct endpoint *endpoint);

struct address socket_address_host(const struct socket_address *address);

/* Keeps a socket that is not yet bound to the address's zone, if it has one. */
bool socket_use_zone(int fd, const struct socket_address *address);
