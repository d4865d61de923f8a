#include "measure/receive/port.h"

#include <errno.h>
#include <linux/if_packet.h>

#include "net/dpdk/device.h"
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
    struct hardware_clock before = port->arrivals.card_clock;
    clock.offset = before.offset; /* for the frames that are still in the ring */
    port->arrivals.card_clock = clock;
    int source = clock.is_open ? SOF_TIMESTAMPING_RAW_HARDWARE : 0;
    for (unsigned i = 0; i < port->queue_count; i++)
        setsockopt(port->queues[i]->fd, SOL_PACKET, PACKET_TIMESTAMP, &source, sizeof source);
    pthread_mutex_unlock(port->lock);
    hardware_clock_close(&before, port->queues[0]->fd);
}

static bool choose_clock(struct receiving_port *port, struct error *error)
{
    struct hardware_clock clock = {0};
    change_clock(port, clock);
    if (port->timestamps != TIMESTAMPS_SOFTWARE &&
        hardware_clock_open(&clock, port->queues[0]->fd, port->name, error))
        change_clock(port, clock);
    if (clock.is_open || port->timestamps != TIMESTAMPS_HARDWARE)
        return true;
    error_prefix(error, "--timestamps hardware");
    return false;
}

static bool count_drops(const struct receiving_port *port, uint64_t *counter)
{
    const struct dpdk_device *device = port->link.device;
    return device ? device->module->count_drops(device->port, counter)
                  : netlink_receive_drops(port->link.index, counter);
}

/* It binds the responder last, so that one which is bound shows that all of it has worked. */
static bool attach(struct receiving_port *port, const struct link *link, struct error *error)
{
    port->link = *link;
    port->has_moved = true;
    choose_mac(port);
    if (link->device) {
        port->has_drops = count_drops(port, &port->last_counter);
        if (!port->has_drops && port->queue_count > 0)
            log_warning("%s does not count the frames that it misses, so any will read as loss",
                        link->name);
        return port->timestamps != TIMESTAMPS_HARDWARE || port->queue_count == 0 ||
               fail_input(error, "--timestamps hardware: %s has only software timestamps",
                          link->name);
    }
    if (port->queue_count > 0 && !choose_clock(port, error))
        return false;
    bool is_bound = true;
    for (unsigned i = 0; i < port->queue_count && is_bound; i++)
        is_bound = packet_socket_bind(port->queues[i]->fd, link, PACKET_MR_PROMISC);
    if (!is_bound || !packet_socket_bind(port->responder->tap.fd, link, PACKET_MR_ALLMULTI))
        return errno == ENODEV ||
               fail_running(error, "cannot receive on %s: %s", port->name, strerror(errno));
    port->last_unlisted = ethtool_unlisted_drops(port->name);
    port->has_drops = count_drops(port, &port->last_counter);
    return true;
}

bool receiving_port_open(struct receiving_port *port, unsigned threads, bool waits_for_link,
                         struct error *error)
{
    const char *name = port->name;
    struct link link = {0};
    bool exists = link_find(name, &link);
    if (!exists && !waits_for_link)
        return fail_input(error, "there is no interface \"%s\" to receive on; `ip link` lists them",
                          name);
    if (exists && !link.is_up && !waits_for_link)
        return fail_running(error, "%s is down; bring it up with `ip link set %s up`", name, name);
    if (exists && !link_check_type(&link, "`freshet recv --listen ADDR:PORT`", error))
        return false;
    if (threads > 0 && !(exists && link.is_up))
        log_warning("%s %s; waiting for it, to receive on", name,
                    exists ? "is down" : "does not exist");
    if (link.device && threads > link.device->facts.receive_queues) {
        threads = link.device->facts.receive_queues;
        log_warning("%s has only %u receive queue%s", link.name, threads, threads > 1 ? "s" : "");
    }
    if (link.device && threads < link.device->facts.filled_queues)
        return fail_input(
            error, "%s spreads what it receives over %u queues; give as many --receive-threads",
            link.name, link.device->facts.filled_queues);
    for (unsigned i = 0; i < threads; i++) {
        port->queues[i] = link.device ? dpdk_tap_open(&port->arrivals, link.device, i)
                                      : ring_tap_open(&port->arrivals, name, i, threads, error);
        if (!port->queues[i])
            return false;
        port->queue_count++;
    }
    port->responder = responder_open(name, error);
    return port->responder && (!exists || attach(port, &link, error));
}

static void read_drops(struct receiving_port *port)
{
    uint64_t counter;
    if (!port->has_drops || !count_drops(port, &counter))
        return;
    /* Some drivers count from 0 again after a reset. */
    port->drops += counter >= port->last_counter ? counter - port->last_counter : counter;
    port->last_counter = counter;
}

static struct arrival_counts read_counts(const struct receiving_port *port)
{
    pthread_mutex_lock(port->lock);
    struct arrival_counts counts = port->arrivals.counts;
    pthread_mutex_unlock(port->lock);
    return counts;
}

static bool check_timestamps(struct receiving_port *port, struct error *error)
{
    struct arrival_counts counts = read_counts(port);
    bool is_demanded = port->timestamps == TIMESTAMPS_HARDWARE;
    if (!port->arrivals.card_clock.is_open ||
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
    bool exists = link_find(port->name, &link);
    if (port->queue_count > 0 && (exists || errno == ENODEV))
        log_link_change(port, exists ? &link : NULL);
    if (exists) {
        if (!link.device && !packet_socket_is_bound(port->responder->tap.fd, &link) &&
            !attach(port, &link, error))
            return false;
        port->has_moved |= link.master != port->link.master;
        port->link = link;
        choose_mac(port);
    }
    if (port->queue_count == 0)
        return true;
    read_drops(port);
    return check_timestamps(port, error);
}

void receiving_port_use_other_mac(struct receiving_port *port)
{
    port->uses_other_mac = true;
    pthread_mutex_lock(port->lock);
    port->arrivals.notes_all = true;
    pthread_mutex_unlock(port->lock);
    choose_mac(port);
}

void receiving_port_announce(const struct receiving_port *port, const struct frame *traffic)
{
    if (frame_vlan_tags(traffic) > LIMIT_VLAN_TAGS)
        return;
    if (port->link.is_raw_ip)
        return;
    pthread_mutex_lock(port->lock);
    struct destination seen = port->arrivals.first_destination;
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
    struct last_packet last = port->arrivals.last;
    port->arrivals.last = (struct last_packet){0};
    pthread_mutex_unlock(port->lock);
    return last;
}

int64_t receiving_port_drops(struct receiving_port *port)
{
    uint64_t unlisted = port->link.device ? 0 : ethtool_unlisted_drops(port->name);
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
    port->arrivals.counts = (struct arrival_counts){0};
    pthread_mutex_unlock(port->lock);
}
