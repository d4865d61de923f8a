#include "io/endpoint.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <limits.h>
#include <net/if.h>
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
    /* Such an address is IPv4 on the wire, and takes IPv4's options. */
    if (address->any.sa_family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr)) {
        struct sockaddr_in v4 = {.sin_family = AF_INET,
                                 .sin_port = address->v6.sin6_port,
                                 .sin_addr.s_addr = address->v6.sin6_addr.s6_addr32[3]};
        *address = (struct socket_address){.v4 = v4, .length = sizeof v4};
    }
    return true;
}

/* Returns the zone, or NULL. */
static const char *cut_zone(struct endpoint *endpoint)
{
    char *mark = strchr(endpoint->host, '%');
    if (mark)
        *mark++ = '\0';
    return mark;
}

static int find_zone(const char *zone)
{
    char *end;
    unsigned long number = strtoul(zone, &end, 10);
    bool is_index =
        !*end && number <= INT_MAX && if_indextoname((unsigned)number, (char[IF_NAMESIZE]){0});
    return is_index ? (int)number : (int)if_nametoindex(zone);
}

bool endpoint_resolve_with_zone(const struct endpoint *endpoint, struct socket_address *address,
                                struct error *error)
{
    struct endpoint bare = *endpoint;
    const char *zone = cut_zone(&bare);
    if (!endpoint_resolve(&bare, address, error))
        return false;
    address->link = zone ? find_zone(zone) : 0;
    if (zone && !address->link)
        return fail_input(error, "there is no interface \"%.60s\" for %.100s; `ip link` lists them",
                          zone, bare.host);
    const struct in6_addr *host = &address->v6.sin6_addr;
    if (address->any.sa_family != AF_INET6 ||
        !(IN6_IS_ADDR_LINKLOCAL(host) || IN6_IS_ADDR_MC_LINKLOCAL(host) ||
          IN6_IS_ADDR_MC_NODELOCAL(host)))
        return true;
    if (zone)
        address->v6.sin6_scope_id = (uint32_t)address->link;
    address->link = (int)address->v6.sin6_scope_id;
    return address->link ||
           fail_input(error, "%.100s is link-local, so name its interface, as in [%.100s%%eth0]:%u",
                      bare.host, bare.host, bare.port);
}

int endpoint_guess_family(const struct endpoint *endpoint)
{
    struct endpoint bare = *endpoint;
    struct in6_addr host;
    cut_zone(&bare);
    return inet_pton(AF_INET6, bare.host, &host) == 1 && !IN6_IS_ADDR_V4MAPPED(&host) ? AF_INET6
                                                                                      : AF_INET;
}

bool socket_use_zone(int fd, const struct socket_address *address)
{
    /* A scope does the same, and needs no privileges on any kernel. */
    if (!address->link || (address->any.sa_family == AF_INET6 && address->v6.sin6_scope_id))
        return true;
    return setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &address->link, sizeof address->link) == 0;
}

struct address socket_address_host(const struct socket_address *address)
{
    if (address->any.sa_family == AF_INET6)
        return address_from_bytes(AF_INET6, &address->v6.sin6_addr);
    return address_from_bytes(AF_INET, &address->v4.sin_addr);
}
