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
};

/* It resolves no name. */
bool node_endpoint(struct node node, struct endpoint *endpoint);

bool endpoint_resolve(const struct endpoint *endpoint, struct socket_address *address,
                      struct error *error);
struct address socket_address_host(const struct socket_address *address);
