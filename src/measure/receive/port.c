#include "measure/receive/port.h"

#include <errno.h>
#include <linux/if_packet.h>

#include "net/host/ethtool.h"
#include "net/host/packet_socket.h"
#include "util/log.h"

static void choose_mac(struct receiving_port *port)
{
    struct mac mac = port->link.mac;
    if (port->uses_other_mac) /* local, unicast, and different */
        mac.bytes[0] = (uint8_t)((mac.bytes[0] | 0x02) ^ 0x80);
    pthread_mutex_lock(port->lock);
    port->responder->mac = mac;
    port->responder->link_mac = port->link.mac;
    pthread_mutex_unlock(port->lock);
}

static void change_clock(struct receiving_port *port, struct hardware_clock clock)
{
    pthread_mutex_lock(port->lock);
    struct hardware_clock before = port->ring->card_clock;
    clock.offset = before.offset; /* for the frames that are still in the ring */
    port->ring->card_clock = clock;
    int source = clock.is_open ? SOF_TIMESTAMPING_RAW_HARDWARE : 0;
    setsockopt(port->ring->tap.fd, SOL_PACKET, PACKET_TIMESTAMP, &source, sizeof source);
    pthread_mutex_unlock(port->lock);
    hardware_clock_close(&before, port->ring->tap.fd);
}

static bool choose_clock(struct receiving_port *port, struct error *error)
{
    struct hardware_clock clock = {0};
    change_clock(port, clock);
    if (port->timestamps != TIMESTAMPS_SOFTWARE &&
        hardware_clock_open(&clock, port->ring->tap.fd, port->name, error))
        change_clock(port, clock);
    if (clock.is_open || port->timestamps != TIMESTAMPS_HARDWARE)
        return true;
    error_prefix(error, "--timestamps hardware");
    return false;
}

/* It binds the responder last, so that one which is bound shows that all of it has worked. */
static bool attach(struct receiving_port *port, const struct link *link, struct error *error)
{
    port->link = *link;
    port->has_moved = true;
    choose_mac(port);
    if (port->ring && !choose_clock(port, error))
        return false;
    if ((port->ring && !packet_socket_bind(port->ring->tap.fd, link, PACKET_MR_PROMISC)) ||
        !packet_socket_bind(port->responder->tap.fd, link, PACKET_MR_ALLMULTI))
        return errno == ENODEV ||
               fail_running(error, "cannot receive on %s: %s", port->name, strerror(errno));
    port->last_unlisted = ethtool_unlisted_drops(port->name);
    port->has_drops = netlink_receive_drops(link->index, &port->last_counter);
    return true;
}

bool receiving_port_open(struct receiving_port *port, bool measures, bool waits_for_link,
                         struct error *error)
{
    const char *name = port->name;
    struct link link;
    bool exists = netlink_link(name, 0, &link);
    if (!exists && !waits_for_link)
        return fail_input(error, "there is no interface \"%s\" to receive on; `ip link` lists them",
                          name);
    if (exists && !link.is_up && !waits_for_link)
        return fail_running(error, "%s is down; bring it up with `ip link set %s up`", name, name);
    if (exists && !link.is_ethernet && !link.is_loopback)
        return fail_input(
            error,
            "%s does not carry Ethernet frames; use `freshet recv --listen ADDR:PORT` instead",
            name);
    if (measures && !(exists && link.is_up))
        log_warning("%s %s; waiting for it, to receive on", name,
                    exists ? "is down" : "does not exist");
    port->ring = measures ? ring_tap_open(name, error) : NULL;
    port->responder = port->ring || !measures ? responder_open(name, error) : NULL;
    return port->responder && (!exists || attach(port, &link, error));
}

static void read_drops(struct receiving_port *port)
{
    uint64_t counter;
    if (!port->has_drops || !netlink_receive_drops(port->link.index, &counter))
        return;
    /* Some drivers count from 0 again after a reset. */
    port->drops += counter >= port->last_counter ? counter - port->last_counter : counter;
    port->last_counter = counter;
}

static struct ring_counts read_counts(const struct receiving_port *port)
{
    pthread_mutex_lock(port->lock);
    struct ring_counts counts = port->ring->counts;
    pthread_mutex_unlock(port->lock);
    return counts;
}

static bool check_timestamps(struct receiving_port *port, struct error *error)
{
    struct ring_counts counts = read_counts(port);
    bool is_demanded = port->timestamps == TIMESTAMPS_HARDWARE;
    if (!port->ring->card_clock.is_open ||
        (counts.false_timestamps == 0 && (!is_demanded || counts.timed_by_card == counts.packets)))
        return true;
    change_clock(port, (struct hardware_clock){0});
    const char *fault =
        counts.false_timestamps ? "do not agree with its clock" : "are missing from some packets";
    if (is_demanded)
        return fail_running(error, "the hardware timestamps of %s %s; use --timestamps software",
                            port->name, fault);
    log_warning("the hardware timestamps of %s %s, so the kernel's are used", port->name, fault);
    return true;
}

/* A lost carrier may be the device's doing, but the rest is the tester's. */
static void log_link_change(struct receiving_port *port, const struct link *now)
{
    bool is_up = now && now->is_up;
    if (port->link.is_up && !is_up)
        log_warning("%s %s, so what is sent to it cannot be measured", port->name,
                    now ? "is down" : "is gone");
    else if (port->link.has_carrier && is_up && !now->has_carrier)
        log_warning("%s has no carrier, so nothing arrives there", port->name);
    port->was_down |= port->link.is_up && !is_up;
    port->link.is_up = is_up;
}

bool receiving_port_watch(struct receiving_port *port, struct error *error)
{
    struct link link;
    bool exists = netlink_link(port->name, 0, &link);
    if (port->ring && (exists || errno == ENODEV))
        log_link_change(port, exists ? &link : NULL);
    if (exists) {
        if (!packet_socket_is_bound(port->responder->tap.fd, &link) && !attach(port, &link, error))
            return false;
        port->has_moved |= link.master != port->link.master;
        port->link = link;
        choose_mac(port);
    }
    if (!port->ring)
        return true;
    read_drops(port);
    return check_timestamps(port, error);
}

void receiving_port_use_other_mac(struct receiving_port *port)
{
    port->uses_other_mac = true;
    pthread_mutex_lock(port->lock);
    port->ring->notes_all = true;
    pthread_mutex_unlock(port->lock);
    choose_mac(port);
}

void receiving_port_announce(const struct receiving_port *port, const struct frame *traffic)
{
    pthread_mutex_lock(port->lock);
    struct destination seen = port->ring->first_destination;
    struct neighbour_query query = {.own_mac = port->responder->mac,
                                    .own = traffic->dst,
                                    .tags = traffic->bytes + ETHERNET_BYTES - 2,
                                    .tag_bytes = (size_t)frame_vlan_tags(traffic) * VLAN_BYTES};
    bool is_ours = address_set_has(&port->responder->addresses, &traffic->dst);
    pthread_mutex_unlock(port->lock);
    /* What has arrived knows best: it may be for another MAC address, or have changed its VLAN. */
    if (address_equal(&seen.address, &traffic->dst)) {
        query.own_mac = seen.mac;
        query.tags = seen.tag;
        query.tag_bytes = seen.is_tagged ? VLAN_BYTES : 0;
    }
    struct mac group;
    uint8_t frame[DISCOVERY_MOST_BYTES];
    if (is_ours && !(query.own_mac.bytes[0] & 1) && !address_group_mac(&traffic->dst, &group))
        send(port->responder->tap.fd, frame, discovery_write_announcement(&query, frame),
             MSG_DONTWAIT);
}

struct last_packet receiving_port_take_last(struct receiving_port *port)
{
    pthread_mutex_lock(port->lock);
    struct last_packet last = port->ring->last;
    port->ring->last = (struct last_packet){0};
    pthread_mutex_unlock(port->lock);
    return last;
}

int64_t receiving_port_drops(struct receiving_port *port)
{
    uint64_t unlisted = ethtool_unlisted_drops(port->name);
    port->drops += unlisted > port->last_unlisted ? unlisted - port->last_unlisted : 0;
    port->last_unlisted = unlisted;
    read_drops(port);
    uint64_t unwanted = read_counts(port).unwanted;
    return !port->has_drops ? -1 : port->drops > unwanted ? (int64_t)(port->drops - unwanted) : 0;
}

void receiving_port_clear_counts(struct receiving_port *port)
{
    receiving_port_drops(port);
    port->drops = 0;
    port->was_down = !port->link.is_up;
    pthread_mutex_lock(port->lock);
    port->ring->counts = (struct ring_counts){0};
    pthread_mutex_unlock(port->lock);
}
