#include "receive/port.h"

#include <errno.h>
#include <linux/if_packet.h>

#include "base/log.h"
#include "net/discovery_socket.h"
#include "net/ethtool.h"

static void choose_mac(struct receiving_port *port)
{
    struct mac *mac = &port->responder->mac;
    *mac = port->link.mac;
    if (port->is_exposed) /* local, unicast, and different */
        mac->bytes[0] = (uint8_t)((mac->bytes[0] | 0x02) ^ 0x80);
}

static bool choose_clock(struct receiving_port *port, struct error *error)
{
    ring_tap_use_kernel_clock(port->ring);
    if (port->timestamps == TIMESTAMPS_SOFTWARE ||
        ring_tap_use_card_clock(port->ring, port->name, error) ||
        port->timestamps == TIMESTAMPS_AUTO)
        return true;
    error_prefix(error, "--timestamps hardware");
    return false;
}

static bool attach(struct receiving_port *port, const struct link *link, struct error *error)
{
    port->link = *link;
    choose_mac(port);
    if (port->ring && !choose_clock(port, error))
        return false;
    if ((port->ring && !packet_socket_bind(port->ring->tap.fd, link, PACKET_MR_PROMISC)) ||
        !packet_socket_bind(port->responder->tap.fd, link, PACKET_MR_ALLMULTI))
        return errno == ENODEV ||
               fail_running(error, "cannot receive on %s: %s", port->name, strerror(errno));
    ethtool_update_counters(port->name);
    port->has_drops = netlink_receive_drops(link->index, &port->last_counter);
    return true;
}

bool receiving_port_open(struct receiving_port *port, bool measures, bool may_wait,
                         struct error *error)
{
    const char *name = port->name;
    struct link link;
    bool exists = netlink_link(name, 0, &link);
    if (!exists && !may_wait)
        return fail_input(error, "there is no interface \"%s\" to receive on; `ip link` lists them",
                          name);
    if (exists && !link.is_up && !may_wait)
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

void receiving_port_close(struct receiving_port *port)
{
    if (port->ring)
        port->ring->tap.close(&port->ring->tap);
    if (port->responder)
        port->responder->tap.close(&port->responder->tap);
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

static bool check_timestamps(struct receiving_port *port, struct error *error)
{
    const struct ring_counts *counts = &port->ring->counts;
    bool is_demanded = port->timestamps == TIMESTAMPS_HARDWARE;
    if (!port->ring->card_clock.is_open ||
        (counts->false_timestamps == 0 &&
         (!is_demanded || counts->timed_by_card == counts->packets)))
        return true;
    ring_tap_use_kernel_clock(port->ring);
    const char *fault =
        counts->false_timestamps ? "do not agree with its clock" : "are missing from some packets";
    if (is_demanded)
        return fail_running(error, "the hardware timestamps of %s %s; use --timestamps software",
                            port->name, fault);
    log_warning("the hardware timestamps of %s %s, so the kernel's are used", port->name, fault);
    return true;
}

bool receiving_port_watch(struct receiving_port *port, struct error *error)
{
    struct link link;
    if (netlink_link(port->name, 0, &link)) {
        if (link.index != port->link.index && !attach(port, &link, error))
            return false;
        port->link = link;
        choose_mac(port);
    }
    if (!port->ring)
        return true;
    read_drops(port);
    return check_timestamps(port, error);
}

void receiving_port_expose(struct receiving_port *port)
{
    port->is_exposed = port->ring->notes_destination = true;
    choose_mac(port);
}

static void announce(const struct receiving_port *port, const struct neighbour_query *query)
{
    uint8_t frame[DISCOVERY_MOST_BYTES];
    bool is_group = query->own_mac.bytes[0] & 1;
    if (!is_group && address_set_has(&port->responder->addresses, &query->own))
        send(port->responder->tap.fd, frame, discovery_write_announcement(query, frame),
             MSG_DONTWAIT);
}

void receiving_port_announce(const struct receiving_port *port, const struct frame *traffic)
{
    /* What has arrived knows best: it may be for another MAC address, or have changed its VLAN. */
    const struct sighting *seen = &port->ring->sighting;
    struct neighbour_query query = {.own_mac = port->responder->mac,
                                    .own = traffic->dst,
                                    .tags = traffic->bytes + ETHERNET_BYTES - 2,
                                    .tag_bytes = (size_t)frame_vlan_tags(traffic) * VLAN_BYTES};
    struct mac group;
    if (address_group_mac(&traffic->dst, &group))
        return;
    if (address_equal(&seen->address, &traffic->dst)) {
        query.own_mac = seen->mac;
        query.tags = seen->tag;
        query.tag_bytes = seen->is_tagged ? VLAN_BYTES : 0;
    }
    announce(port, &query);
}

/*
 * The kernel's counter also has the frames that no protocol wanted, though the ring saw them:
 * always where they were tagged, and otherwise on some hosts.
 */
static uint64_t own_drops(const struct receiving_port *port)
{
    const struct ring_counts *counts = &port->ring->counts;
    uint64_t drops =
        port->drops > counts->unknown_tagged ? port->drops - counts->unknown_tagged : 0;
    return drops >= counts->unknown_untagged ? drops - counts->unknown_untagged : drops;
}

struct metered_port receiving_port_count(struct receiving_port *port)
{
    ethtool_update_counters(port->name);
    read_drops(port);
    struct metered_port counts = {.packets = port->ring->counts.packets,
                                  .bytes = port->ring->counts.bytes,
                                  .drops = port->has_drops ? (int64_t)own_drops(port) : -1};
    memcpy(counts.name, port->name, sizeof counts.name);
    return counts;
}

void receiving_port_clear_counts(struct receiving_port *port)
{
    receiving_port_count(port);
    port->drops = 0;
    port->ring->counts = (struct ring_counts){0};
}
