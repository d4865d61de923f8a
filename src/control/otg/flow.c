#include "control/otg/flow.h"

#include <stdlib.h>

#include "control/otg/packet.h"
#include "control/otg/schedule.h"
#include "control/otg/sizes.h"
#include "scenario/scenario.h"

static bool add_receiver(struct node name, const struct otg_config *config, struct otg_flow *flow,
                         struct mac *first)
{
    size_t port = 0;
    if (!otg_find(name, config->port_positions, "port", &port))
        return false;
    if (flow->excluded_ports == UINT64_MAX)
        *first = config->ports[port].mac;
    flow->excluded_ports &= ~(UINT64_C(1) << port);
    return true;
}

/* `receiver` is the address of the first port that it is meant for. */
static bool read_ends(struct node tx_rx, const struct otg_config *config, struct otg_flow *flow,
                      struct mac *receiver)
{
    struct node ends;
    if (!otg_choice(&tx_rx, (struct otg_choices){"port", .usual = "port"}, &ends) ||
        !otg_keys(ends, "tx_name rx_name rx_names") || !node_require(&ends, "tx_name") ||
        !otg_find(node_member(&ends, "tx_name"), config->port_positions, "port", &flow->tx_port))
        return false;
    struct node names = node_member(&ends, "rx_names");
    struct node name = node_member(&ends, "rx_name");
    if (names.json && !node_list(names, 0, LIMIT_OTG_PORTS))
        return false;
    flow->excluded_ports = name.json || json_array_size(names.json) > 0 ? UINT64_MAX : 0;
    for (size_t i = 0; i < json_array_size(names.json); i++)
        if (!add_receiver(node_item(&names, i), config, flow, receiver))
            return false;
    return !name.json || add_receiver(name, config, flow, receiver);
}

static bool read_metrics(struct otg_reading *reading, struct node metrics, struct otg_flow *flow)
{
    struct node latency = node_member(&metrics, "latency");
    int mode = 0;
    if (!otg_keys(metrics, "enable loss timestamps latency") || !otg_keys(latency, "enable mode") ||
        !node_flag(node_member(&metrics, "enable"), &flow->is_measured) ||
        !node_flag(node_member(&metrics, "loss"), &flow->wants_loss) ||
        !node_flag(node_member(&metrics, "timestamps"), &flow->wants_timestamps) ||
        !node_flag(node_member(&latency, "enable"), &flow->wants_latency) ||
        !node_word(node_member(&latency, "mode"), "store_forward cut_through", &mode))
        return false;
    if (flow->wants_latency)
        otg_warn(reading, node_member(&latency, "mode"),
                 "in either mode, latency runs from the hand-over to the sending port to the "
                 "arrival's timestamp, so it includes this host's own");
    flow->is_measured |= flow->wants_loss || flow->wants_latency || flow->wants_timestamps;
    return true;
}

/* The scenario's reader has the last word. An error in a layer is one in the header it came from.
 */
static bool read_as_scenario(const struct node *node, json_t *source, struct scenario *scenario)
{
    static const char in_layer[] = "/sources/0/layers/";
    json_t *root = json_pack("{si s[O]}", "seed", 0, "sources", source);
    bool is_valid = scenario_read(root, &(struct scenario_context){0}, scenario, node->error);
    json_decref(root);
    if (is_valid)
        return true;
    const char *pointer = node->error->pointer;
    struct node packet = node_member(node, "packet");
    if (strncmp(pointer, in_layer, strlen(in_layer)) != 0)
        return node_blame(*node);
    return node_blame(node_item(&packet, strtoul(pointer + strlen(in_layer), NULL, 10)));
}

static bool find_room(const struct node *node, json_t *layers, const struct otg_port *port,
                      struct frame_room *room)
{
    struct scenario scenario;
    json_t *trial = json_pack("{sO ss sb s{ss si}}", "layers", layers, "size", "imix", "stamp",
                              false, "arrivals", "model", "cbr", "rate", 1);
    bool is_valid = read_as_scenario(node, trial, &scenario);
    json_decref(trial);
    if (!is_valid)
        return false;
    const struct frame *frame = &scenario.sources[0]->frame;
    *room = (struct frame_room){
        (uint32_t)frame->layout.header_bytes + frame->layout.trailer_bytes + FCS_BYTES,
        frame_largest_within(frame, port->mtu) + FCS_BYTES, frame->wants_stamp, port->location};
    scenario_free(&scenario);
    return true;
}

/* Without the stamp, nothing tells the flow's frames from others. */
static bool settle_stamp(struct otg_reading *reading, const struct node *node,
                         const struct otg_sizes *sizes, struct frame_room *room,
                         struct otg_flow *flow)
{
    uint32_t needed = room->least + STAMP_BYTES;
    if (!flow->is_measured)
        return true;
    if (room->takes_stamp && sizes->largest >= needed) {
        room->least = needed;
        return true;
    }
    struct error why;
    if (room->takes_stamp)
        error_set(&why, STATUS_BAD_INPUT,
                  "these frames have no room for the stamp, so their arrivals cannot be counted; "
                  "give a size of at least %u",
                  needed);
    else
        error_set(&why, STATUS_BAD_INPUT,
                  "fragments, IGMP and ICMP other than an echo carry no stamp, so their arrivals "
                  "cannot be counted; use the port's metrics");
    flow->is_measured = false;
    if (flow->wants_loss || flow->wants_latency || flow->wants_timestamps)
        return node_fail(node_member(node, "metrics"), "%s", why.text);
    otg_warn(reading, node_member(node, "metrics"), "%s", why.text);
    return true;
}

bool otg_flow_read(struct otg_reading *reading, const struct node *node,
                   const struct otg_config *config, struct otg_flow *flow)
{
    json_t *layers = json_array();
    *flow = (struct otg_flow){json_incref(node->json), json_pack("{so}", "layers", layers),
                              .name = json_string_value(json_object_get(node->json, "name"))};
    struct mac receiver = {0};
    if (!otg_keys(*node, "name tx_rx packet size rate duration metrics") ||
        !node_require(node, "tx_rx") ||
        !read_ends(node_member(node, "tx_rx"), config, flow, &receiver))
        return false;
    const struct otg_port *port = &config->ports[flow->tx_port];
    struct node size = node_member(node, "size");
    struct otg_sizes sizes;
    struct frame_room room;
    struct scenario scenario;
    if (!read_metrics(reading, node_member(node, "metrics"), flow) ||
        !otg_read_packet(reading, node_member(node, "packet"), receiver, layers) ||
        !find_room(node, layers, port, &room) || !otg_sizes_read(size, &sizes) ||
        !settle_stamp(reading, node, &sizes, &room, flow) ||
        !otg_sizes_fit(reading, size, room, &sizes))
        return false;
    json_object_set_new(flow->source, "stamp", json_boolean(flow->is_measured));
    json_object_set_new(flow->source, "size", otg_sizes_json(&sizes));
    if (!otg_read_schedule(reading, node, port, otg_sizes_mean(&sizes), flow) ||
        !read_as_scenario(node, flow->source, &scenario))
        return false;
    scenario_free(&scenario);
    return true;
}

void otg_flow_free(struct otg_flow *flow)
{
    json_decref(flow->json);
    json_decref(flow->source);
}
