/* Payloads through ordinary UDP sockets, which need no privileges. */
#include "io/socket/udp.h"

#include "util/clock.h"
#include "util/log.h"

static const struct key keys[] = {
    {"udp", KEY_TEXT, FLAG("to", "HOST:PORT"),
     .help = "send through UDP sockets, with no privileges"},
    {0},
};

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
    udp->replies = replies_create(&udp->rejections);
    for (unsigned i = 0; i < output->settings.threads; i++)
        if (!udp_port_open(output, error))
            return false;
    return replies_start(udp->replies, error);
}

static bool may_have_no_ttl(const struct frame *frame)
{
    for (const struct range *range = frame->ranges; range; range = range->next)
        if (range->field.offset == (frame_ttl_at(frame) & ~1U))
            return range->from == 0;
    return frame->has_ttl && frame->bytes[frame_ttl_at(frame)] == 0;
}

static bool prepare(struct output *output, struct route *route, uint32_t copies,
                    struct error *error)
{
    struct udp *udp = output->state;
    if (udp->address.any.sa_family == AF_INET && may_have_no_ttl(&route->frame))
        return fail_input(error,
                          "\"%s\" has a TTL of 0, which an IPv4 socket cannot send; give 1 or more",
                          route->source_name);
    route->first_flow = udp->flows;
    udp->flows += copies;
    return true;
}

static uint64_t count_sent(const struct output *output)
{
    uint64_t packets = 0;
    for (unsigned i = 0; i < output->port_count; i++)
        packets += counter_read(&output->ports[i]->tally.packets);
    return packets;
}

static void warn_of_rejections(struct output *output)
{
    struct udp *udp = output->state;
    if (counter_read(&udp->rejections) > 0 && !udp->warned_of_rejections) {
        log_warning("%s answers that the port is closed or out of reach; sending goes on",
                    output->spec->target);
        udp->warned_of_rejections = true;
    }
}

static void watch(struct output *output)
{
    struct udp *udp = output->state;
    uint64_t packets = count_sent(output);
    path_watch(&udp->path, packets != udp->packets_at_last_watch);
    udp->packets_at_last_watch = packets;
    warn_of_rejections(output);
}

static void drain(struct output *output)
{
    struct udp *udp = output->state;
    const struct path *path = &udp->path;
    watch(output);
    while (path->state == PATH_UNCONFIRMED && path->unconfirmed_since) {
        clock_sleep(10 * MILLISECOND);
        watch(output);
    }
    for (unsigned i = 0; i < output->port_count && path->state != PATH_GOOD; i++)
        udp_port_recall_unconfirmed(output->ports[i]);
    replies_finish(udp->replies, count_sent(output));
    warn_of_rejections(output);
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
    json_object_set_new(report, "replies",
                        replies_describe(udp->replies, output->settings.lists_histograms));
}

static void close_output(struct output *output)
{
    replies_free(((struct udp *)output->state)->replies);
    for (unsigned i = 0; i < output->port_count; i++)
        udp_port_close(output->ports[i]);
}

const struct output_kind udp_output = {
    .name = "udp",
    .keys = keys,
    .is_network = true,
    .is_framed = true,
    .packet_keys = "dscp ecn ttl",
    .parse = parse,
    .open = open_output,
    .prepare = prepare,
    .watch = watch,
    .drain = drain,
    .describe = describe,
    .close = close_output,
};
