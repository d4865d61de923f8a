#include "control/otg/config.h"

#include <stdlib.h>

#include "control/otg/flow.h"
#include "util/text.h"

#define SPEED_NAMES                                                                                \
    "speed_10_fd_mbps speed_10_hd_mbps speed_100_fd_mbps speed_100_hd_mbps speed_1_gbps "          \
    "speed_10_gbps speed_25_gbps speed_40_gbps speed_50_gbps speed_100_gbps speed_200_gbps "       \
    "speed_400_gbps speed_800_gbps"

static const double speeds[] = {1e7,  1e7,  1e8,   1e8,   1e9,   10e9, 25e9,
                                40e9, 50e9, 100e9, 200e9, 400e9, 800e9};

struct config_reading {
    struct otg_reading *reading;
    const struct otg_interfaces *interfaces;
    struct otg_config *config;
    json_t *other_names; /* of layer 1 and the captures */
    uint64_t have_layer1;
};

static bool check_allowed(struct node location, const json_t *allowed)
{
    char names[400] = "";
    for (size_t i = 0; i < json_array_size(allowed); i++) {
        const json_t *name = json_array_get(allowed, i);
        if (json_equal(name, location.json))
            return true;
        text_append(names, sizeof names, "%s%s", i ? ", " : "", json_string_value(name));
    }
    return node_fail(location,
                     "\"%.60s\" is not an interface that this server may use; give one of %s, or "
                     "start it with another --allow",
                     json_string_value(location.json), names);
}

static bool read_port(struct config_reading *own, const struct node *node)
{
    struct otg_config *config = own->config;
    struct otg_port *port = &config->ports[config->port_count++];
    struct node location = node_member(node, "location");
    if (!otg_keys(*node, "name location") ||
        !otg_add_name(node_member(node, "name"), config->port_positions, &port->name) ||
        !node_require(node, "location") || !node_text(location, &port->location) ||
        !check_allowed(location, own->interfaces->allowed))
        return false;
    for (const struct otg_port *other = config->ports; other < port; other++)
        if (strcmp(other->location, port->location) == 0)
            return node_fail(location,
                             "\"%.60s\" is there already; give each port its own interface",
                             other->name);
    return own->interfaces->describe(port, node->error) || node_blame(location);
}

/* The name, and a bit for each port, of an object that holds settings for ports. */
static bool read_ports_of(struct config_reading *own, const struct node *node, uint64_t *ports)
{
    const char *name;
    struct node names = node_member(node, "port_names");
    if (!otg_add_name(node_member(node, "name"), own->other_names, &name) ||
        !node_require(node, "port_names") || !node_list(names, 1, LIMIT_OTG_PORTS))
        return false;
    for (size_t i = 0; i < json_array_size(names.json); i++) {
        size_t port = 0;
        if (!otg_find(node_item(&names, i), own->config->port_positions, "port", &port))
            return false;
        *ports |= UINT64_C(1) << port;
    }
    return true;
}

/* It changes nothing on the host. */
static bool read_layer1(struct config_reading *own, const struct node *node)
{
    uint64_t ports = 0;
    uint64_t mtu = 0;
    int speed = -1;
    bool is_promiscuous = true;
    if (!otg_keys(*node, "name port_names speed mtu promiscuous") ||
        !read_ports_of(own, node, &ports) ||
        !node_word(node_member(node, "speed"), SPEED_NAMES, &speed) ||
        !node_whole(node_member(node, "mtu"), 64, UINT16_MAX, &mtu) ||
        !node_flag(node_member(node, "promiscuous"), &is_promiscuous))
        return false;
    if (!is_promiscuous)
        return node_fail(node_member(node, "promiscuous"),
                         "Freshet's ports are always promiscuous; remove this");
    if (ports & own->have_layer1)
        return node_fail(node_member(node, "port_names"),
                         "an earlier layer1 has one of these ports; name each once");
    own->have_layer1 |= ports;
    for (size_t i = 0; i < own->config->port_count; i++) {
        struct otg_port *port = &own->config->ports[i];
        if (!(ports >> i & 1))
            continue;
        if (mtu && mtu != port->mtu)
            otg_warn(own->reading, node_member(node, "mtu"),
                     "%s keeps its MTU of %u; change that with `ip link`", port->location,
                     port->mtu);
        if (speed >= 0 && port->speed > 0 && port->speed != speeds[speed])
            otg_warn(own->reading, node_member(node, "speed"),
                     "%s keeps its speed of %g Mbit/s, but rates are worked out from this one",
                     port->location, port->speed / 1e6);
        port->speed = speed >= 0 ? speeds[speed] : port->speed;
    }
    return true;
}

static bool read_capture(struct config_reading *own, const struct node *node)
{
    uint64_t ports = 0;
    uint64_t snaplen = LIMIT_FRAME_BYTES;
    int is_pcapng = 0;
    bool overwrites = true;
    if (!otg_keys(*node, "name port_names overwrite packet_size format") ||
        !read_ports_of(own, node, &ports) ||
        !node_flag(node_member(node, "overwrite"), &overwrites) ||
        !node_whole(node_member(node, "packet_size"), 1, LIMIT_FRAME_BYTES, &snaplen) ||
        !node_word(node_member(node, "format"), "pcap pcapng", &is_pcapng))
        return false;
    for (size_t i = 0; i < own->config->port_count; i++) {
        struct otg_port *port = &own->config->ports[i];
        if (!(ports >> i & 1))
            continue;
        if (port->capture.is_set)
            return node_fail(node_member(node, "port_names"),
                             "an earlier capture has \"%.60s\"; name each port once", port->name);
        port->capture = (struct capture_settings){true, overwrites, is_pcapng, (uint32_t)snaplen};
    }
    return true;
}

static bool read_flow(struct config_reading *own, const struct node *node)
{
    struct otg_config *config = own->config;
    const char *name;
    if (!config->flows)
        config->flows = must_allocate(json_array_size(node->parent->json), sizeof *config->flows);
    return otg_add_name(node_member(node, "name"), config->flow_positions, &name) &&
           otg_flow_read(own->reading, node, config, &config->flows[config->flow_count++]);
}

static bool read_each(struct config_reading *own, struct node list, size_t most,
                      bool (*read)(struct config_reading *own, const struct node *node))
{
    if (list.json && !node_list(list, 0, most))
        return false;
    for (size_t i = 0; i < json_array_size(list.json); i++) {
        struct node item = node_item(&list, i);
        if (!read(own, &item))
            return false;
    }
    return true;
}

/* Either value does the same: a config always takes its ports over, and has no protocols. */
static bool read_options(struct node options)
{
    bool either;
    struct node ports = node_member(&options, "port_options");
    struct node protocols = node_member(&options, "protocol_options");
    return otg_keys(options, "port_options protocol_options") &&
           otg_keys(ports, "location_preemption") && otg_keys(protocols, "auto_start_all") &&
           node_flag(node_member(&ports, "location_preemption"), &either) &&
           node_flag(node_member(&protocols, "auto_start_all"), &either);
}

struct otg_config *otg_config_read(struct otg_reading *reading, struct node root,
                                   const struct otg_interfaces *interfaces)
{
    struct otg_config *config = must_allocate(1, sizeof *config);
    config->json = json_incref(root.json);
    config->port_positions = json_object();
    config->flow_positions = json_object();
    struct config_reading own = {reading, interfaces, config, .other_names = json_object()};
    bool is_valid =
        otg_keys(root, "ports layer1 captures flows options") &&
        read_options(node_member(&root, "options")) &&
        read_each(&own, node_member(&root, "ports"), LIMIT_OTG_PORTS, read_port) &&
        read_each(&own, node_member(&root, "layer1"), LIMIT_OTG_PORTS, read_layer1) &&
        read_each(&own, node_member(&root, "captures"), LIMIT_OTG_PORTS, read_capture) &&
        read_each(&own, node_member(&root, "flows"), LIMIT_OTG_FLOWS, read_flow);
    json_decref(own.other_names);
    if (is_valid)
        return config;
    otg_config_free(config);
    return NULL;
}

void otg_config_free(struct otg_config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->flow_count; i++)
        otg_flow_free(&config->flows[i]);
    free(config->flows);
    json_decref(config->json);
    json_decref(config->port_positions);
    json_decref(config->flow_positions);
    free(config);
}
