#include "io/socket/path.h"

#include <errno.h>
#include <netinet/udp.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "net/host/ethtool.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define NEIGHBOUR_TIMEOUT (200 * MILLISECOND)

static enum path_state query_state(struct path *path)
{
    struct next_hop hop;
    struct mac mac;
    /* With no route, sending fails openly. */
    bool routed = netlink_route(&path->destination, path->zone, &hop);
    uint64_t drops = routed ? netlink_transmit_drops(hop.link) : 0; /* before the carrier is seen */
    routed = routed && netlink_link(NULL, hop.link, &path->link);
    path->link_index = routed && !path->link.is_loopback ? hop.link : 0;
    if (!routed)
        return PATH_GOOD;
    if (!path->link.has_carrier)
        return PATH_NO_CARRIER;
    path->explained_drops = drops;
    bool has_neighbour = path->link.is_ethernet && path->link.resolves_neighbours &&
                         !hop.is_broadcast && !address_group_mac(&path->destination, &mac);
    /* Before Linux 5.0, one neighbour cannot be asked for, so it is taken on trust. */
    return has_neighbour && netlink_neighbour(&hop.address, hop.link, &mac) == NEIGHBOUR_UNKNOWN &&
                   errno == ENOENT
               ? PATH_UNCONFIRMED
               : PATH_GOOD;
}

void path_watch(struct path *path, bool in_use)
{
    if (path->link.is_loopback)
        return;
    enum path_state before = path->state;
    enum path_state state = query_state(path);
    if (state != PATH_UNCONFIRMED)
        path->unconfirmed_since = 0;
    else if (path->unconfirmed_since &&
             clock_monotonic() - path->unconfirmed_since > NEIGHBOUR_TIMEOUT)
        state = PATH_NO_NEIGHBOUR;
    else if (!path->unconfirmed_since && in_use)
        path->unconfirmed_since = clock_monotonic();
    path->state = state;

    if (state == PATH_NO_CARRIER && before != state)
        log_warning("%s has no carrier, so packets for %s are dropped", path->link.name,
                    address_format(&path->destination).text);
    if (state == PATH_NO_NEIGHBOUR && before != state)
        log_warning("the next hop for %s does not answer, so its packets are dropped",
                    address_format(&path->destination).text);
}

bool path_is_running(const struct path *path, int fd, struct link_cache *cache)
{
    int index = path->link_index;
    if (index == 0)
        return true;
    if (index != cache->link_index && !if_indextoname((unsigned)index, cache->link_name))
        return true;
    cache->link_index = index;
    struct ifreq request = {0};
    memcpy(request.ifr_name, cache->link_name, IF_NAMESIZE);
    return ioctl(fd, SIOCGIFFLAGS, &request) < 0 || request.ifr_flags & IFF_RUNNING;
}

uint64_t path_claim_drops(struct path *path, uint64_t most)
{
    uint64_t drops = netlink_transmit_drops(path->link_index);
    uint64_t explained = atomic_fetch_add(&path->explained_drops, most);
    return drops <= explained ? 0 : drops - explained < most ? drops - explained : most;
}

/* A kernel that lacks it ignores the request, and sends the segments as one datagram. */
static bool kernel_can_segment(void)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool can = getsockopt(fd, SOL_UDP, UDP_SEGMENT, &(int){0}, &(socklen_t){sizeof(int)}) == 0;
    close(fd);
    return can;
}

const char *path_why_no_gso(const struct path *path)
{
    if (!kernel_can_segment())
        return "it needs Linux 4.18 or later";
    /* A shaper cuts such a packet up, and reports success if it kept any of the pieces. */
    if (words_find("noqueue mq fq fq_codel pfifo pfifo_fast", path->link.qdisc) < 0)
        return "the qdisc could drop segments without saying so";
    if (strcmp(path->link.kind, "veth") == 0 &&
        ethtool_feature_is_on(path->link.name, "tx-udp-segmentation"))
        return "the veth would pass many packets as one (see `ethtool -K IFACE tx-udp-segmentation "
               "off`)";
    return NULL;
}
