/* Whole frames on a network interface, through the best back end that it allows. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/link/backend.h"
#include "net/dpdk/device.h"
#include "net/host/carrier.h"
#include "net/host/link.h"
#include "net/host/neighbours.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define NEXT_HOP_TIMEOUT (2 * SECOND)
#define WARN_EVERY (10 * SECOND)

/* For this long after a link comes up, its far end may still drop frames. */
#define LINK_SETTLING (5 * SECOND)

enum {
    BACKEND_AUTO,
    BACKEND_PACKET,
    BACKEND_XDP
};

struct interface_options {
    int backend;
    bool through_qdisc;
    bool has_dst_mac;
    struct mac dst_mac;
    struct address gateway;
};

struct interface {
    struct link link;              /* workers read its name and index, which never change */
    const struct backend *backend; /* NULL while it waits for the interface */
    char reason[256];
    bool had_carrier;
    nanos settles_at;
    uint64_t transmit_errors; /* of a raw IP link, as last told */
    nanos warns_again_at;
    struct neighbours neighbours;
};

static const struct key keys[] = {
    {"interface", KEY_TEXT, FLAG("interface", "IFACE"), .letter = 'i',
     .help = "send frames on an interface"},
    {"backend", KEY_WORD, AT(interface_options, backend), .words = "auto packet xdp",
     FLAG("backend", "NAME"), .help = "auto (the default), xdp or packet"},
    {"qdisc", KEY_BOOL, AT(interface_options, through_qdisc), FLAG("qdisc", NULL),
     .help = "send through the interface's qdisc and its captures"},
    {"dst_mac", KEY_MAC, .excludes = "gateway", FLAG("dst-mac", "MAC"),
     .help = "the next hop's MAC address"},
    {"gateway", KEY_ADDRESS, FLAG("gateway", "IP"),
     .help = "the next hop, to be found by ARP or NDP"},
    {0},
};

void output_spec_ask_link(struct output_spec *spec)
{
    struct link link;
    if (!link_find(spec->target, &link))
        return;
    spec->mtu = link.mtu;
    spec->is_raw_ip = link.is_raw_ip;
    spec->speed = spec->speed > 0 ? spec->speed : link_speed(spec->target);
}

static bool parse(const struct node *node, struct output_spec *spec)
{
    struct interface_options *options = arena_allocate(node->arena, 1, sizeof *options);
    options->has_dst_mac = node_has(node, "dst_mac");
    spec->options = options;
    output_spec_ask_link(spec);
    return keys_read(node, keys, options) &&
           (!is_dpdk_port(spec->target) ||
            (options->backend == BACKEND_AUTO && !options->through_qdisc) ||
            node_fail(node_member(node, options->through_qdisc ? "qdisc" : "backend"),
                      "a DPDK port bypasses the kernel; remove this")) &&
           node_mac(node_member(node, "dst_mac"), &options->dst_mac) &&
           node_address(node_member(node, "gateway"), &options->gateway);
}

static bool refuse_unknown(const char *name, struct error *error)
{
    char names[256] = "";
    char advice[600];
    struct if_nameindex *all = if_nameindex();
    for (const struct if_nameindex *each = all; each && each->if_name; each++)
        text_append(names, sizeof names, "%s%s", *names ? " " : "", each->if_name);
    if (all)
        if_freenameindex(all);
    words_suggest(names, name, advice, sizeof advice);
    return fail_input(error, "there is no interface \"%.60s\"; %s", name, advice);
}

static bool check_privilege(const char *name, struct error *error)
{
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (fd >= 0)
        close(fd);
    else if (errno == EPERM || errno == EACCES)
        return fail_running(error,
                            "sending frames on %s needs the CAP_NET_RAW capability; run as root, "
                            "or use --to HOST:PORT, which needs no privileges",
                            name);
    return true;
}

static void close_ports(struct output *output)
{
    const struct interface *interface = output->state;
    while (output->port_count > 0) {
        struct port *port = output->ports[--output->port_count];
        if (interface->backend)
            interface->backend->close(port);
        free(port);
    }
}

static bool open_ports(struct output *output, const struct backend *backend, struct error *error)
{
    struct interface *interface = output->state;
    const struct interface_options *options = output->spec->options;
    interface->backend = backend;
    for (unsigned queue = 0; queue < output->settings.threads; queue++) {
        if (!backend->open(output, &interface->link, queue, options->through_qdisc, error)) {
            close_ports(output);
            return false;
        }
        struct link_port *port = (struct link_port *)output->ports[queue];
        port->no_carrier = !link_has_carrier(interface->link.name);
        port->mtu = interface->link.mtu;
    }
    return true;
}

static const struct link_port *port_at(const struct output *output, unsigned queue)
{
    return (const struct link_port *)output->ports[queue];
}

static bool open_raw_ip(struct output *output, struct error *error)
{
    struct interface *interface = output->state;
    const struct interface_options *options = output->spec->options;
    if (options->backend == BACKEND_XDP)
        return fail_input(error,
                          "AF_XDP needs Ethernet, and %s carries bare IP; use --backend packet",
                          interface->link.name);
    if (options->has_dst_mac || options->gateway.family)
        log_warning("%s carries bare IP and needs no next hop, so \"%s\" is ignored",
                    interface->link.name, options->has_dst_mac ? "dst_mac" : "gateway");
    interface->transmit_errors = netlink_transmit_errors(interface->link.index);
    text_append(interface->reason, sizeof interface->reason, "the interface carries bare IP");
    return open_ports(output, &raw_ip_backend, error);
}

static bool choose_backend(struct output *output, struct error *error)
{
    struct interface *interface = output->state;
    if (interface->link.is_raw_ip)
        return open_raw_ip(output, error);
    int wanted = ((const struct interface_options *)output->spec->options)->backend;
    const char *reason = interface->link.device   ? "the port is DPDK's"
                         : wanted == BACKEND_AUTO ? "the fastest that works here"
                                                  : "as asked";
    bool opened = wanted != BACKEND_PACKET &&
                  open_ports(output, interface->link.device ? &dpdk_backend : &xdp_backend, error);
    if (output_has_failed(output))
        return false;
    if (!opened && wanted == BACKEND_XDP) {
        text_append(error->text, sizeof error->text, "; --backend packet works without it");
        return false;
    }
    for (unsigned i = output->port_count; i-- > 0;)
        reason = *port_at(output, i)->why_slower ? port_at(output, i)->why_slower : reason;
    text_append(interface->reason, sizeof interface->reason, "%s",
                opened || wanted == BACKEND_PACKET ? reason : error->text);
    return opened || open_ports(output, &packet_backend, error);
}

/* Its packets are dropped, as for an interface that has vanished, until it is opened anew. */
static bool wait_for_link(struct output *output, const char *state)
{
    static const struct port_ops none = {0};
    while (output->port_count < output->settings.threads)
        output_add_port(output, &none, sizeof(struct port));
    output->is_waiting = true;
    output_fail(output, "%s %s; waiting for it", output->spec->target, state);
    if (!output->settings.only_waits)
        log_warning("%s", output->failure.text);
    return true;
}

static bool open_output(struct output *output, struct error *error)
{
    const char *name = output->spec->target;
    struct interface *interface = output->state = must_allocate(1, sizeof *interface);
    struct link *link = &interface->link;
    bool waits_for_link =
        output->settings.waits_for_link && (strlen(name) < IF_NAMESIZE || is_dpdk_port(name));
    interface->had_carrier = true;
    neighbours_init(&interface->neighbours, link);
    if (output->settings.only_waits)
        return wait_for_link(output, "cannot be used yet");
    bool exists = link_find(name, link);
    if (!exists && !waits_for_link)
        return refuse_unknown(name, error);
    if (!is_dpdk_port(name) && !check_privilege(name, error))
        return false;
    if (exists && !link_check_type(link, "--to HOST:PORT", error))
        return false;
    if (waits_for_link && !link->has_carrier)
        return wait_for_link(output, !exists       ? "does not exist"
                                     : link->is_up ? "has no carrier"
                                                   : "is down");
    if (!link->is_up)
        return fail_running(
            error, "%s is down, so it has no carrier; bring it up with `ip link set %s up`", name,
            name);
    uint32_t carrier_changes = link->carrier_changes;
    if (!output->settings.is_lasting && !carrier_await(name, error))
        return false;
    link_find(name, link);
    if (!choose_backend(output, error))
        return false;
    link_find(name, link);
    if (link->device)
        interface->settles_at = link->device->carrier_changed_at + LINK_SETTLING;
    else if (link->carrier_changes != carrier_changes)
        interface->settles_at = clock_monotonic() + LINK_SETTLING;
    return true;
}

static void readdress(const struct output *output, struct route *route)
{
    const struct interface *interface = output->state;
    if (!route->next_hop)
        return;
    const struct neighbour *hop = &interface->neighbours.known[route->next_hop - 1];
    memcpy(route->frame.bytes, hop->mac.bytes, MAC_BYTES);
    route->is_unresolved = !hop->is_known;
}

static bool is_subnet_broadcast(const struct link *link, const struct address *dst)
{
    struct next_hop hop;
    return !link->device && dst->family == AF_INET && netlink_route(dst, link->index, &hop) &&
           hop.is_broadcast;
}

static bool prepare(struct output *output, struct route *route, UNUSED uint32_t copies,
                    struct error *error)
{
    struct interface *interface = output->state;
    const struct interface_options *options = output->spec->options;
    struct frame *frame = &route->frame;
    if (interface->link.is_raw_ip)
        return true;
    if (!frame->has_src_mac)
        memcpy(frame->bytes + MAC_BYTES, interface->link.mac.bytes, MAC_BYTES);
    /* A capture keeps its own addresses, unless a next hop is named. */
    if (frame->has_dst_mac || ((route->is_recorded || frame->keeps_own_macs) &&
                               !options->has_dst_mac && !options->gateway.family))
        return true;
    frame->has_dst_mac = route->is_recorded;
    memcpy(frame->bytes, options->dst_mac.bytes, MAC_BYTES);
    if (options->has_dst_mac || interface->link.is_loopback || output_is_absent(output))
        return true;
    if (!options->gateway.family && is_subnet_broadcast(&interface->link, &frame->dst)) {
        memset(frame->bytes, 0xff, MAC_BYTES);
        return true;
    }
    size_t position;
    struct neighbours *neighbours = &interface->neighbours;
    nanos deadline = nanos_max(clock_monotonic() + NEXT_HOP_TIMEOUT, interface->settles_at);
    if (!neighbours_add(neighbours, &options->gateway, frame, &position, error))
        return false;
    bool has_answered = neighbours_await(
        neighbours, position, output->resolves_until ? output->resolves_until : deadline);
    if (!has_answered && !output->resolves_until)
        return neighbours_give_up(neighbours, position, options->gateway.family != 0, error);
    neighbours->known[position].is_awaited |= !has_answered;
    route->next_hop = position + 1;
    readdress(output, route);
    return true;
}

/* Most tunnels accept a packet before they look for their far end. WireGuard refuses it openly. */
static void warn_of_discards(struct interface *interface)
{
    if (interface->backend != &raw_ip_backend || strcmp(interface->link.kind, "wireguard") == 0)
        return;
    uint64_t errors = netlink_transmit_errors(interface->link.index);
    if (errors > interface->transmit_errors) {
        log_warning("%s discarded %s packets that it had accepted; check the tunnel's far end, "
                    "its route and its mode",
                    interface->link.name, phrase_count(errors - interface->transmit_errors).text);
        interface->warns_again_at = clock_monotonic() + WARN_EVERY;
    }
    interface->transmit_errors = errors;
}

static void watch(struct output *output)
{
    struct interface *interface = output->state;
    struct link *link = &interface->link;
    struct link now;
    if (output_has_failed(output))
        return;
    bool exists = link_find_again(link, &now);
    if (exists ? strcmp(now.name, link->name) != 0 : errno == ENODEV)
        link_output_lose(output, link);
    if (!exists || output_has_failed(output))
        return;
    if (now.has_carrier && !interface->had_carrier)
        log_info("%s has a carrier again", link->name);
    if (!now.has_carrier && interface->had_carrier)
        log_warning("%s has no carrier, so its packets are dropped", link->name);
    if (now.carrier_changes != link->carrier_changes || now.is_up != link->is_up)
        neighbours_expire(&interface->neighbours);
    interface->had_carrier = link->has_carrier = now.has_carrier;
    link->carrier_changes = now.carrier_changes;
    link->is_up = now.is_up;
    for (unsigned i = 0; i < output->port_count; i++)
        ((struct link_port *)output->ports[i])->mtu = now.mtu;
    output->has_new_next_hop |= neighbours_watch(&interface->neighbours);
    if (clock_monotonic() >= interface->warns_again_at)
        warn_of_discards(interface);
}

static bool is_reusable(const struct output *output)
{
    const struct backend *backend = ((const struct interface *)output->state)->backend;
    for (unsigned i = 0; i < output->port_count && backend && backend->holds_frames; i++)
        if (backend->holds_frames(output->ports[i]))
            return false;
    return !output_has_failed(output);
}

static bool has_returned(const struct output_spec *spec)
{
    struct link link;
    return link_find(spec->target, &link) && link.is_up && link.has_carrier;
}

static bool falls_back(const struct output *output)
{
    const struct interface_options *options = output->spec->options;
    return options->backend == BACKEND_AUTO && !output->is_waiting &&
           ((const struct interface *)output->state)->backend == &packet_backend;
}

static void drain(struct output *output)
{
    const struct backend *backend = ((const struct interface *)output->state)->backend;
    for (unsigned i = 0; i < output->port_count && backend && backend->drain; i++)
        backend->drain(output->ports[i]);
    warn_of_discards(output->state);
}

static void describe(const struct output *output, json_t *report)
{
    const struct interface *interface = output->state;
    json_object_set_new(report, "carrier", json_boolean(link_has_carrier(output->spec->target)));
    if (output->is_waiting) {
        json_object_set_new(report, "state", json_string("waiting"));
        return;
    }
    json_object_set_new(report, "backend", json_string(interface->backend->name));
    if (port_at(output, 0)->mode)
        json_object_set_new(report, "mode", json_string(port_at(output, 0)->mode));
    json_object_set_new(report, "reason", json_string(interface->reason));
}

static void close_output(struct output *output)
{
    close_ports(output);
    neighbours_free(&((struct interface *)output->state)->neighbours);
}

const struct output_kind interface_output = {
    .name = "interface",
    .keys = keys,
    .is_network = true,
    .is_framed = true,
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .watch = watch,
    .readdress = readdress,
    .is_reusable = is_reusable,
    .has_returned = has_returned,
    .falls_back = falls_back,
    .drain = drain,
    .describe = describe,
    .close = close_output,
};
