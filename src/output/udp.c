/* Payloads through ordinary UDP sockets, which need no privileges. */
#include "output/udp.h"

#include "base/clock.h"
#include "base/log.h"

static bool parse(const struct node *node, struct output_spec *spec)
{
    struct endpoint *endpoint = arena_allocate(node->arena, 1, sizeof *endpoint);
    spec->options = endpoint;
    return node_endpoint(node_member(node, "udp"), endpoint);
}

static bool open_output(struct output *output, struct error *error)
{
    struct udp *udp = output->state = must_allocate(1, sizeof *udp);
    if (!endpoint_resolve(output->spec->options, &udp->address, error))
        return false;
    struct address host = socket_address_host(&udp->address);
    path_open(&udp->path, &host);
    udp->offload_objection = path_objection_to_offload(&udp->path);
    for (unsigned i = 0; i < output->settings.threads; i++)
        if (!udp_port_open(output, error))
            return false;
    return true;
}

static bool prepare(struct output *output, struct route *route, uint32_t copies,
                    UNUSED struct error *error)
{
    struct udp *udp = output->state;
    route->first_flow = udp->flows;
    udp->flows += copies;
    return true;
}

static void watch(struct output *output)
{
    struct udp *udp = output->state;
    uint64_t packets = 0;
    for (unsigned i = 0; i < output->port_count; i++)
        packets += counter_read(&output->ports[i]->tally.packets);
    path_watch(&udp->path, packets != udp->packets_at_last_watch);
    udp->packets_at_last_watch = packets;
    if (counter_read(&udp->rejections) > 0 && !udp->warned_of_rejections) {
        log_warning("%s answers that the port is closed or out of reach; sending goes on",
                    output->spec->target);
        udp->warned_of_rejections = true;
    }
}

static void drain(struct output *output)
{
    const struct path *path = &((struct udp *)output->state)->path;
    watch(output);
    while (path->state == PATH_UNCONFIRMED && path->unconfirmed_since) {
        clock_sleep(10 * MILLISECOND);
        watch(output);
    }
    for (unsigned i = 0; i < output->port_count && path->state != PATH_GOOD; i++)
        udp_port_recall_doubtful(output->ports[i]);
}

static void describe(const struct output *output, json_t *report)
{
    const struct udp *udp = output->state;
    json_object_set_new(report, "backend", json_string("socket"));
    json_object_set_new(report, "mode", json_string(udp->offload_objection ? "no GSO" : "GSO"));
    if (udp->offload_objection)
        json_object_set_new(report, "reason", json_string(udp->offload_objection));
    json_object_set_new(report, "rejections",
                        json_integer((json_int_t)counter_read(&udp->rejections)));
}

static void close_output(struct output *output)
{
    for (unsigned i = 0; i < output->port_count; i++)
        udp_port_close(output->ports[i]);
}

const struct output_kind udp_output = {
    .name = "udp",
    .keys = "udp",
    .is_network = true,
    .is_framed = true,
    .packet_keys = "dscp ecn",
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .watch = watch,
    .drain = drain,
    .describe = describe,
    .close = close_output,
};
