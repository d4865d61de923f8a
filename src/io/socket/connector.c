#include "io/socket/connector.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/socket/target.h"
#include "net/host/netlink.h"
#include "util/log.h"
#include "util/text.h"

bool connector_init(struct connector *connector, const struct output_spec *spec,
                    struct error *error)
{
    *connector = (struct connector){.type = spec->socket->is_stream ? SOCK_STREAM : SOCK_DGRAM,
                                    .target = must_copy_text(spec->target),
                                    .lock = PTHREAD_MUTEX_INITIALIZER};
    if (!socket_target_address(spec->socket, &connector->remote, error))
        return false;
    struct address host = socket_address_host(&connector->remote);
    struct next_hop hop;
    connector->scope = connector->remote.link;
    if (!connector->scope && netlink_route(&host, 0, &hop))
        connector->scope = hop.link;
    return true;
}

void connector_free(struct connector *connector)
{
    while (connector->warning_count > 0)
        free(connector->warnings[--connector->warning_count]);
    free(connector->target);
    pthread_mutex_destroy(&connector->lock);
}

static bool enable(int fd, int level, int option)
{
    return setsockopt(fd, level, option, &(int){1}, sizeof(int)) == 0;
}

static bool fail_with(int reason)
{
    errno = reason;
    return false;
}

/* The kernel binds a socket to a group, a broadcast or no address, but sends from another. */
static bool check_address(int fd, const struct connector *connector, const struct address *address)
{
    struct mac group;
    struct address none = {.family = address->family};
    if (address->family != connector->remote.any.sa_family)
        return fail_with(EAFNOSUPPORT);
    if (address_group_mac(address, &group) || address_equal(address, &none))
        return fail_with(EADDRNOTAVAIL);
    /* This takes only the host's own addresses. */
    return address->family == AF_INET6 ||
           setsockopt(fd, SOL_IP, IP_MULTICAST_IF, address->bytes, sizeof(struct in_addr)) == 0;
}

static bool bind_local(int fd, const struct connector *connector, const struct local_end *local)
{
    /* Other workers and outputs may send from this port too, and a closed connection lingers. */
    if (local->keys & BIND_SRC_PORT)
        socket_share_port(fd);
    else
        enable(fd, SOL_IP, IP_BIND_ADDRESS_NO_PORT);
    if (connector->remote.any.sa_family == AF_INET) {
        struct sockaddr_in own = {.sin_family = AF_INET, .sin_port = htons(local->port)};
        memcpy(&own.sin_addr, local->address.bytes, sizeof own.sin_addr);
        return bind(fd, (struct sockaddr *)&own, sizeof own) == 0;
    }
    struct sockaddr_in6 own = {.sin6_family = AF_INET6,
                               .sin6_port = htons(local->port),
                               .sin6_scope_id = (uint32_t)connector->scope};
    memcpy(&own.sin6_addr, local->address.bytes, sizeof own.sin6_addr);
    return enable(fd, SOL_IPV6, IPV6_V6ONLY) && bind(fd, (struct sockaddr *)&own, sizeof own) == 0;
}

struct local_end local_end_without(const struct local_end *local, unsigned keys)
{
    struct local_end rest = {.keys = local->keys & ~keys};
    if (rest.keys & BIND_SRC)
        rest.address = local->address;
    if (rest.keys & BIND_SRC_PORT)
        rest.port = local->port;
    return rest;
}

/* 0, or the errno of a refusal. A lack of descriptors is none. */
static int try_binding(const struct connector *connector, const struct local_end *local)
{
    bool has_port = local->keys & BIND_SRC_PORT;
    if (has_port && local->port == 0)
        return EINVAL;
    int fd = socket(connector->remote.any.sa_family,
                    (has_port ? connector->type : SOCK_DGRAM) | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return 0;
    bool is_bound = (has_port || check_address(fd, connector, &local->address)) &&
                    bind_local(fd, connector, local);
    int reason = is_bound ? 0 : errno;
    close(fd);
    return reason;
}

struct unbound connector_probe(const struct connector *connector, const struct local_end *local)
{
    struct unbound unbound = {0};
    struct local_end tried = local_end_without(local, BIND_SRC_PORT);
    if (local->keys & BIND_SRC && (unbound.reason = try_binding(connector, &tried)))
        unbound.keys = BIND_SRC;
    tried = local_end_without(local, unbound.keys);
    int reason = local->keys & BIND_SRC_PORT ? try_binding(connector, &tried) : 0;
    if (reason)
        unbound = (struct unbound){unbound.keys | BIND_SRC_PORT, reason};
    return unbound;
}

static bool connect_socket(int fd, const struct connector *connector, const struct local_end *local)
{
    const struct socket_address *remote = &connector->remote;
    bool ipv6 = remote->any.sa_family == AF_INET6;
    bool has_port = local->keys & BIND_SRC_PORT;
    bool is_udp = connector->type == SOCK_DGRAM;
    /* Without RECVERR, the kernel hides a full qdisc. */
    if (is_udp && (!enable(fd, ipv6 ? SOL_IPV6 : SOL_IP, ipv6 ? IPV6_RECVERR : IP_RECVERR) ||
                   !enable(fd, SOL_SOCKET, SO_BROADCAST)))
        return false;
    if (!socket_use_zone(fd, remote) || (local->keys && !bind_local(fd, connector, local)))
        return false;
    if (connect(fd, &remote->any, remote->length) < 0 && errno != EINPROGRESS)
        return fail_with(errno == EADDRNOTAVAIL && has_port && !is_udp ? EBUSY : errno);
    /* It would take the server's datagrams for its own. */
    return !(is_udp && has_port && socket_is_looped(fd)) || fail_with(EADDRINUSE);
}

int connector_open(const struct connector *connector, const struct local_end *local)
{
    int flags = SOCK_CLOEXEC | (connector->type == SOCK_STREAM ? SOCK_NONBLOCK : 0);
    int fd = socket(connector->remote.any.sa_family, connector->type | flags, 0);
    if (fd < 0 || connect_socket(fd, connector, local))
        return fd;
    int reason = errno;
    close(fd);
    errno = reason;
    return -1;
}

int connector_open_nearest(const struct connector *connector, const struct local_end *local,
                           bool may_wait, struct unbound *unbound)
{
    static const unsigned left_out[] = {0, BIND_SRC_PORT, BIND_SRC, BIND_SRC | BIND_SRC_PORT};
    int first_reason = 0;
    *unbound = (struct unbound){0};
    for (size_t i = 0; i < LENGTH(left_out); i++) {
        if (left_out[i] & ~local->keys)
            continue;
        struct local_end tried = local_end_without(local, left_out[i]);
        int fd = connector_open(connector, &tried);
        if (fd >= 0)
            *unbound = (struct unbound){left_out[i], first_reason};
        if (fd >= 0 || (may_wait && errno == EBUSY))
            return fd;
        first_reason = first_reason ? first_reason : errno;
    }
    return -1;
}

void socket_share_port(int fd)
{
    enable(fd, SOL_SOCKET, SO_REUSEADDR);
}

bool socket_is_looped(int fd)
{
    struct sockaddr_in6 own = {0};
    struct sockaddr_in6 peer = {0};
    return getsockname(fd, (struct sockaddr *)&own, &(socklen_t){sizeof own}) == 0 &&
           getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof peer}) == 0 &&
           memcmp(&own, &peer, sizeof own) == 0;
}

void connector_warn(struct connector *connector, struct lease *lease, unsigned keys,
                    const char *format, ...)
{
    static const char *const names[] = {[BIND_SRC] = "src",
                                        [BIND_SRC_PORT] = "src_port",
                                        [BIND_SRC | BIND_SRC_PORT] = "src, src_port"};
    if (!(keys & ~lease->warned_keys) || !(keys & ~atomic_fetch_or(&lease->warned_keys, keys)))
        return;
    char why[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(why, sizeof why, format, arguments);
    va_end(arguments);
    char text[800] = "";
    text_append(text, sizeof text, SOCKET_IGNORES_KEYS " (%s)", lease->source_name,
                connector->target, names[keys], why);
    pthread_mutex_lock(&connector->lock);
    if (connector->warning_count < CONNECTOR_WARNINGS)
        connector->warnings[connector->warning_count++] = must_copy_text(text);
    pthread_mutex_unlock(&connector->lock);
}

void connector_warn_unbound(struct connector *connector, struct lease *lease,
                            const struct local_end *local, struct unbound unbound)
{
    if (!(unbound.keys & ~lease->warned_keys))
        return;
    char end[80] = "";
    if (unbound.keys & BIND_SRC)
        text_append(end, sizeof end, " %s", address_format(&local->address).text);
    if (unbound.keys & BIND_SRC_PORT)
        text_append(end, sizeof end, " port %u", local->port);
    connector_warn(connector, lease, unbound.keys, "cannot bind%s: %s", end,
                   strerror(unbound.reason == EBUSY ? EADDRINUSE : unbound.reason));
}

void connector_log_warnings(struct connector *connector)
{
    char *warnings[CONNECTOR_WARNINGS];
    pthread_mutex_lock(&connector->lock);
    size_t count = connector->warning_count;
    memcpy(warnings, connector->warnings, count * sizeof *warnings);
    connector->warning_count = 0;
    pthread_mutex_unlock(&connector->lock);
    for (size_t i = 0; i < count; i++) {
        log_warning("%s", warnings[i]);
        free(warnings[i]);
    }
}
