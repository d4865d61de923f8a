#include "control/otg/control_state.h"

#include <inttypes.h>

#include "control/otg/counters.h"
#include "control/otg/transmit.h"

/* Inside its group there is one choice, which has a `state` and perhaps a list of names. */
static bool read_state(const struct node *group, const char *name, const char *keys,
                       const char *states, struct node *chosen, int *state)
{
    return otg_choice(group, (struct otg_choices){.names = name}, chosen) &&
           otg_keys(*chosen, keys) && node_require(chosen, "state") &&
           node_word(node_member(chosen, "state"), states, state);
}

static bool set_traffic(struct tester *tester, const struct node *traffic)
{
    struct node chosen;
    int state = 0;
    bool is_selected[LIMIT_OTG_FLOWS];
    if (!read_state(traffic, "flow_transmit", "state flow_names", TRANSMIT_NAMES, &chosen,
                    &state) ||
        !otg_select(node_member(&chosen, "flow_names"), tester->config->flow_positions, "flow",
                    is_selected))
        return false;
    if (state == TRANSMIT_START && tester->config->flow_count == 0)
        return node_fail(chosen, "there is no flow to start; set a config that has one");
    return transmit_set(tester, (enum transmit)state, is_selected, traffic->error);
}

static bool require_capture(struct node node, const struct otg_port *port)
{
    return port->capture.is_set ||
           node_fail(node, "\"%.60s\" has no capture; add it to the config's \"captures\"",
                     port->name);
}

static void stop_capture(struct otg_reading *reading, struct node node, const char *name,
                         struct port_state *port, uint64_t receiver_drops)
{
    uint64_t left_out = port_capture_stop(&port->capture);
    if (left_out > 0)
        otg_warn(reading, node,
                 "the capture of \"%.60s\" was full, so it lacks the %s %" PRIu64
                 " frames; a \"packet_size\" makes room for more",
                 name, port->capture.settings.overwrites ? "first" : "last", left_out);
    if (receiver_drops > port->drops_before_capture)
        otg_warn(reading, node,
                 "this host could not keep up, so the capture of \"%.60s\" may lack up to %" PRIu64
                 " frames",
                 name, receiver_drops - port->drops_before_capture);
}

static bool set_captures(struct tester *tester, struct otg_reading *reading,
                         const struct node *port)
{
    const struct otg_config *config = tester->config;
    struct node chosen;
    int stops = 0;
    bool is_selected[LIMIT_OTG_PORTS];
    if (!read_state(port, "capture", "state port_names", "start stop", &chosen, &stops))
        return false;
    struct node names = node_member(&chosen, "port_names");
    if (!otg_select(names, config->port_positions, "port", is_selected))
        return false;
    bool has_any = false;
    for (size_t i = 0; i < config->port_count; i++) {
        if (is_selected[i] && json_array_size(names.json) > 0 &&
            !require_capture(names, &config->ports[i]))
            return false;
        has_any |= config->ports[i].capture.is_set;
    }
    if (!has_any && !stops)
        return node_fail(chosen, "there is no capture to start; give the config \"captures\"");
    tester_await_arrivals();
    uint64_t drops = counters_receiver_drops(tester);
    for (size_t i = 0; i < config->port_count; i++) {
        struct port_state *own = &tester->ports[i];
        if (is_selected[i] && stops && own->capture.is_running)
            stop_capture(reading, chosen, config->ports[i].name, own, drops);
        if (is_selected[i] && !stops && own->capture.settings.is_set) {
            own->drops_before_capture = drops;
            port_capture_start(&own->capture);
        }
    }
    return true;
}

bool otg_set_state(struct tester *tester, struct otg_reading *reading, struct node root)
{
    struct node group;
    struct node all;
    int state = 0;
    if (!otg_choice(&root, (struct otg_choices){.names = "traffic port protocol"}, &group))
        return false;
    if (otg_chose(group, "traffic"))
        return set_traffic(tester, &group);
    if (otg_chose(group, "port"))
        return set_captures(tester, reading, &group);
    /* No config has protocols, so all of them are in any state already. */
    return read_state(&group, "all", "state", "start stop", &all, &state);
}

bool otg_get_capture(struct tester *tester, struct otg_reading *reading, struct node root,
                     struct evbuffer *out)
{
    size_t position = 0;
    struct node name = node_member(&root, "port_name");
    if (!otg_keys(root, "port_name") || !node_require(&root, "port_name") ||
        !otg_find(name, tester->config->port_positions, "port", &position) ||
        !require_capture(name, &tester->config->ports[position]))
        return false;
    struct port_state *port = &tester->ports[position];
    if (port->capture.is_running) {
        tester_await_arrivals();
        stop_capture(reading, name, tester->config->ports[position].name, port,
                     counters_receiver_drops(tester));
    }
    port_capture_write(&port->capture, out);
    return true;
}
