#include "io/endpoint.h"

#include <ctype.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>

bool node_endpoint(struct node node, struct endpoint *endpoint)
{
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    const char *colon = strrchr(text, ':');
    size_t length = colon ? (size_t)(colon - text) : 0;
    bool bracketed = length > 2 && text[0] == '[' && text[length - 1] == ']';
    char *end = NULL;
    unsigned long port =
        colon && isdigit((unsigned char)colon[1]) ? strtoul(colon + 1, &end, 10) : 0;
    if (length == 0 || length >= sizeof endpoint->host || port == 0 || port > UINT16_MAX || *end ||
        (!bracketed && strcspn(text, ":/[] ") < length))
        return node_fail(node,
                         "\"%.60s\" is not HOST:PORT with a port from 1 to 65535; write it as "
                         "127.0.0.1:9000 or [::1]:9000",
                         text);
    snprintf(endpoint->host, sizeof endpoint->host, "%.*s", (int)length - 2 * bracketed,
             text + bracketed);
    endpoint->port = (uint16_t)port;
    return true;
}

bool endpoint_resolve(const struct endpoint *endpoint, struct socket_address *address,
                      struct error *error)
{
    char port[8];
    snprintf(port, sizeof port, "%u", endpoint->port);
    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int failure = getaddrinfo(endpoint->host, port, &hints, &found);
    if (failure)
        return fail_input(error,
                          "cannot find the host \"%s\": %s; check the name, or give its address",
                          endpoint->host, gai_strerror(failure));
    /* A datagram cannot try each in turn, and a server with one address more often has IPv4. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *each = found->ai_next; each; each = each->ai_next)
        if (each->ai_family == AF_INET && chosen->ai_family != AF_INET)
            chosen = each;
    *address = (struct socket_address){.length = chosen->ai_addrlen};
    memcpy(&address->v6, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

struct address socket_address_host(const struct socket_address *address)
{
    if (address->any.sa_family == AF_INET6)
        return address_from_bytes(AF_INET6, &address->v6.sin6_addr);
    return address_from_bytes(AF_INET, &address->v4.sin_addr);
}
