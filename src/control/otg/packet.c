#include "control/otg/packet.h"

#include "control/otg/pattern.h"
#include "net/stack/defaults.h"
#include "util/text.h"

#define ADDRESS(name, bits, key) (name), (bits), (key), .is_address = true
#define AUTO .has_auto = true
#define FILLED .is_filled = true

/* What the API gives as the usual TPID, where it means none. */
#define NO_TYPE 65535
#define OPTION_BYTES 40

/* Fields that share a key stand together. */
static const struct otg_field ethernet[] = {
    {ADDRESS("dst", 48, "dst_mac"), AUTO},
    {ADDRESS("src", 48, "src_mac")},
    {"ether_type", 16, "ethertype", NO_TYPE, AUTO},
    {"pfc_queue", .bits = 3},
    {0},
};

static const struct otg_field vlan[] = {
    {"priority", 3, .key = "pcp"}, {"cfi", 1, .key = "dei"}, {"id", 12, .key = "id"}, {0}};

static const struct otg_field mpls[] = {
    {"label", 20, "label", 16, AUTO},
    {"traffic_class", 3, .key = "tc"},
    {"bottom_of_stack", 1, "bottom", 1, AUTO},
    {"time_to_live", 8, "ttl", .usual = 64},
    {0},
};

static const struct otg_field arp[] = {
    {"hardware_type", 16, "hardware_type", .usual = 1},
    {"protocol_type", 16, "protocol_type", .usual = TYPE_IPV4},
    {"hardware_length", 8, "hardware_length", .usual = MAC_BYTES},
    {"protocol_length", 8, "protocol_length", .usual = 4},
    {"operation", 16, "operation", .usual = 1},
    {ADDRESS("sender_hardware_addr", 48, "src_mac")},
    {ADDRESS("sender_protocol_addr", 32, "src")},
    {ADDRESS("target_hardware_addr", 48, "dst_mac")},
    {ADDRESS("target_protocol_addr", 32, "dst")},
    {0},
};

static const struct otg_field ipv4[] = {
    {"version", 4, "version", .usual = 4},
    {"header_length", 4, "header_length", 5, AUTO},
    {"total_length", 16, "length", 46, AUTO},
    {"identification", 16, .key = "id"},
    {"reserved", .bits = 1},
    {"dont_fragment", 1, .key = "df"},
    {"more_fragments", 1, .key = "mf"},
    {"fragment_offset", 13, .key = "offset"},
    {"time_to_live", 8, "ttl", .usual = 64},
    {"protocol", 8, "protocol", 61, AUTO},
    {ADDRESS("src", 32, "src")},
    {ADDRESS("dst", 32, "dst")},
    {0},
};

static const struct otg_field raw_priority[] = {
    {"raw", 8, "dscp", .shift = -2}, {"raw", 8, .key = "ecn"}, {0}};
static const struct otg_field dscp[] = {{"phb", 6, .key = "dscp"}, {"ecn", 2, .key = "ecn"}, {0}};
static const struct otg_field tos[] = {
    {"precedence", 3, "dscp", .shift = 3},
    {"delay", 1, "dscp", .shift = 2},
    {"throughput", 1, "dscp", .shift = 1},
    {"reliability", 1, .key = "dscp"},
    {"monetary", 1, "ecn", .shift = 1},
    {"unused", 1, .key = "ecn"},
    {0},
};

static const struct otg_field ipv6[] = {
    {"version", 4, "version", .usual = 6},  {"traffic_class", 8, "dscp", .shift = -2},
    {"traffic_class", 8, .key = "ecn"},     {"flow_label", 20, .key = "flow_label"},
    {"payload_length", 16, "length", AUTO}, {"next_header", 8, "protocol", 59, AUTO},
    {"hop_limit", 8, "ttl", .usual = 64},   {ADDRESS("src", 128, "src")},
    {ADDRESS("dst", 128, "dst")},           {0},
};

static const struct otg_field gre[] = {
    {"reserved0", .bits = 12},
    {"version", 3, .key = "version"},
    {"protocol", 16, "protocol", TYPE_IPV4, FILLED},
    {"reserved1", .bits = 16},
    {0},
};

static const struct otg_field vxlan[] = {
    {"flags", 8, "flags", .usual = 8},
    {"reserved0", .bits = 24},
    {"vni", 24, "vni", AUTO},
    {"reserved1", .bits = 8},
    {0},
};

static const struct otg_field gtpv1[] = {
    {"version", 3, "version", .usual = 1},
    {"protocol_type", 1, "protocol_type", .usual = 1},
    {"reserved", .bits = 1},
    {"e_flag", .bits = 1},
    {"pn_flag", .bits = 1},
    {"message_type", 8, .key = "type"},
    {"message_length", 16, "length", FILLED},
    {"teid", 32, .key = "teid"},
    {"squence_number", 16, "sequence", FILLED}, /* as the API spells it */
    {"n_pdu_number", .bits = 8},
    {"next_extension_header_type", .bits = 8},
    {0},
};

static const struct otg_field udp[] = {
    {"src_port", 16, .key = "src_port"},
    {"dst_port", 16, "dst_port", FILLED},
    {"length", 16, "length", FILLED},
    {0},
};

static const struct otg_field tcp[] = {
    {"src_port", 16, .key = "src_port"},
    {"dst_port", 16, .key = "dst_port"},
    {"seq_num", 32, .key = "sequence"},
    {"ack_num", 32, .key = "ack"},
    {"data_offset", 4, "header_length", FILLED},
    {"ecn_ns", .bits = 1},
    {"ecn_cwr", 1, "tcp_flags", .shift = 7},
    {"ecn_echo", 1, "tcp_flags", .shift = 6},
    {"ctl_urg", 1, "tcp_flags", .shift = 5},
    {"ctl_ack", 1, "tcp_flags", .shift = 4},
    {"ctl_psh", 1, "tcp_flags", .shift = 3},
    {"ctl_rst", 1, "tcp_flags", .shift = 2},
    {"ctl_syn", 1, "tcp_flags", .shift = 1},
    {"ctl_fin", 1, .key = "tcp_flags"},
    {"window", 16, .key = "window"},
    {0},
};

#define ECHO_FIELDS(request)                                                                       \
    {"type", 8, "type", .usual = (request)}, {"code", 8, .key = "code"},                           \
        {"identifier", 16, .key = "id"}, {"sequence_number", 16, .key = "sequence"},

static const struct otg_field icmp[] = {ECHO_FIELDS(ICMP_ECHO_REQUEST){0}};
static const struct otg_field icmpv6[] = {ECHO_FIELDS(ICMPV6_ECHO_REQUEST){0}};

static const struct otg_field igmpv1[] = {
    {"version", 4, "type", 1, .shift = 4},
    {"type", 4, "type", .usual = 1},
    {"unused", 8, .key = "max_response"},
    {ADDRESS("group_address", 32, "group")},
    {0},
};

static const struct otg_field no_fields[] = {{0}};

struct translation {
    struct otg_reading *reading;
    struct mac receiver;
    json_t *layer, *previous; /* the members of each; the first has no previous one */
    enum header_kind previous_kind;
    bool has_fcs;
};

static void set_default(json_t *layer, const char *key, json_t *value)
{
    if (!json_object_get(layer, key))
        json_object_set(layer, key, value);
    json_decref(value);
}

static bool finish_ethernet(struct translation *own, UNUSED const struct node *header)
{
    uint128 dst = own->previous ? 0 : get_number(own->receiver.bytes, MAC_BYTES);
    set_default(own->layer, "dst_mac", otg_value_json(&ethernet[0], dst));
    /* The API's sizes count an FCS for the frame inside VXLAN too. */
    if (own->previous && own->previous_kind == HEADER_VXLAN && !own->has_fcs) {
        json_object_set_new(own->layer, "fcs", json_true());
        own->has_fcs = true;
    }
    return true;
}

/* A tag's TPID is the type in the header before it. */
static bool finish_vlan(struct translation *own, const struct node *header)
{
    uint64_t tpid = NO_TYPE;
    struct node node = node_member(header, "tpid");
    if (!otg_read_constant(node, 16, &tpid))
        return false;
    bool has_type = own->previous_kind == HEADER_ETHERNET || own->previous_kind == HEADER_VLAN;
    if (has_type)
        set_default(own->previous, "ethertype",
                    json_integer(tpid == NO_TYPE ? TYPE_VLAN : (json_int_t)tpid));
    return tpid == NO_TYPE ||
           json_integer_value(json_object_get(own->previous, "ethertype")) == (json_int_t)tpid ||
           node_fail(node, "the header before this gives another type; remove one of the two");
}

static bool read_priority(struct translation *own, struct node priority)
{
    const struct key *keys = headers[HEADER_IPV4].keys;
    struct node chosen;
    if (!otg_choice(&priority, (struct otg_choices){"raw tos dscp", .usual = "dscp"}, &chosen))
        return false;
    if (otg_chose(chosen, "raw"))
        return otg_read_fields(own->reading, &priority, raw_priority, "choice", keys, own->layer);
    return otg_read_fields(own->reading, &chosen, otg_chose(chosen, "tos") ? tos : dscp, NULL, keys,
                           own->layer);
}

/* Adds it in hex. */
static bool read_custom_option(const struct node *option, char *hex, size_t capacity)
{
    struct node type = node_member(option, "type");
    struct node length = node_member(option, "length");
    struct node chosen;
    uint64_t copied = 0;
    uint64_t class = 0;
    uint64_t number = 0;
    const uint8_t *bytes = (const uint8_t[]){0, 0};
    size_t count = 2;
    if (!otg_keys(*option, "type length value") ||
        !otg_keys(type, "copied_flag option_class option_number") ||
        !otg_read_constant(node_member(&type, "copied_flag"), 1, &copied) ||
        !otg_read_constant(node_member(&type, "option_class"), 2, &class) ||
        !otg_read_constant(node_member(&type, "option_number"), 5, &number) ||
        (node_has(option, "value") && !node_hex(node_member(option, "value"), &bytes, &count)) ||
        !otg_choice(&length, (struct otg_choices){"auto value", .usual = "auto"}, &chosen))
        return false;
    uint64_t stated = otg_chose(chosen, "auto") ? 2 + count : 0;
    if (otg_chose(chosen, "value") && !node_whole(chosen, 0, UINT8_MAX, &stated))
        return false;
    text_append(hex, capacity, "%02x%02x", (unsigned)(copied << 7 | class << 5 | number),
                (uint8_t)stated);
    for (size_t i = 0; i < count && i < OPTION_BYTES; i++)
        text_append(hex, capacity, "%02x", bytes[i]);
    return true;
}

static bool finish_ipv4(struct translation *own, const struct node *header)
{
    static const struct otg_choices choices = {"router_alert custom", .usual = "router_alert"};
    char hex[2 * OPTION_BYTES + 2] = "";
    struct node options = node_member(header, "options");
    if (!read_priority(own, node_member(header, "priority")) ||
        (options.json && !node_list(options, 0, OPTION_BYTES)))
        return false;
    for (size_t i = 0; i < json_array_size(options.json); i++) {
        struct node option = node_item(&options, i);
        struct node chosen;
        if (!otg_choice(&option, choices, &chosen) ||
            !(otg_chose(chosen, "custom") ? read_custom_option(&chosen, hex, sizeof hex)
                                          : otg_keys(chosen, "")))
            return false;
        if (otg_chose(chosen, "router_alert"))
            text_append(hex, sizeof hex, "94040000");
        if (strlen(hex) > 2 * OPTION_BYTES)
            return node_fail(option, "IPv4 has room for %d bytes of options; shorten them",
                             OPTION_BYTES);
    }
    if (*hex)
        json_object_set_new(own->layer, "options", json_string(hex));
    return true;
}

/* A layer has such a field if it is given, and the API has a flag for that. */
static bool follow_flag(struct translation *own, struct node flag, const char *key, json_t *usual)
{
    uint64_t is_set = 0;
    bool is_valid = otg_read_constant(flag, 1, &is_set);
    if (is_set)
        set_default(own->layer, key, usual);
    else
        json_decref(usual);
    return is_valid &&
           (is_set || !json_object_get(own->layer, key) ||
            node_fail(flag, "the header has no %s without this flag; set it to 1", key));
}

static bool finish_gre(struct translation *own, const struct node *header)
{
    return follow_flag(own, node_member(header, "checksum_present"), "checksum",
                       json_string("good"));
}

static bool finish_gtpv1(struct translation *own, const struct node *header)
{
    return follow_flag(own, node_member(header, "s_flag"), "sequence", json_integer(0));
}

static bool finish_custom(struct translation *own, const struct node *header)
{
    const uint8_t *bytes;
    size_t length;
    struct node hex = node_member(header, "bytes");
    if (!hex.json)
        return node_fail(*header, "\"bytes\" is missing; add it");
    json_object_set(own->layer, "hex", hex.json);
    return node_hex(hex, &bytes, &length);
}

static const struct otg_header {
    const char *name;
    const struct otg_field *fields;
    const char *others;   /* the members that are no rows of those */
    const char *checksum; /* the one among them, if any */
    bool (*finish)(struct translation *own, const struct node *header);
    enum header_kind kind;
    bool is_echo; /* its fields are inside a choice */
} otg_headers[] = {
    {"ethernet", ethernet, .finish = finish_ethernet, .kind = HEADER_ETHERNET},
    {"vlan", vlan, "tpid", .finish = finish_vlan, .kind = HEADER_VLAN},
    {"mpls", mpls, .kind = HEADER_MPLS},
    {"arp", arp, .kind = HEADER_ARP},
    {"ipv4", ipv4, "priority options header_checksum", "header_checksum", finish_ipv4,
     .kind = HEADER_IPV4},
    {"ipv6", ipv6, .kind = HEADER_IPV6},
    {"gre", gre, "checksum_present checksum", "checksum", finish_gre, .kind = HEADER_GRE},
    {"vxlan", vxlan, .kind = HEADER_VXLAN},
    {"gtpv1", gtpv1, "s_flag", .finish = finish_gtpv1, .kind = HEADER_GTPU},
    {"udp", udp, "checksum", "checksum", .kind = HEADER_UDP},
    {"tcp", tcp, "checksum", "checksum", .kind = HEADER_TCP},
    {"icmp", icmp, "checksum", "checksum", .kind = HEADER_ICMP, .is_echo = true},
    {"icmpv6", icmpv6, "checksum", "checksum", .kind = HEADER_ICMPV6, .is_echo = true},
    {"igmpv1", igmpv1, "checksum", "checksum", .kind = HEADER_IGMP},
    {"custom", no_fields, "bytes", .finish = finish_custom, .kind = HEADER_RAW},
};

static bool read_checksum(struct node node, json_t *layer)
{
    struct node chosen;
    uint64_t number = 0;
    int is_bad = 0;
    if (!node.json)
        return true;
    if (!otg_choice(&node, (struct otg_choices){"generated custom", .usual = "generated"}, &chosen))
        return false;
    bool is_custom = otg_chose(chosen, "custom");
    if (is_custom ? !node_require(&node, "custom") || !node_whole(chosen, 0, UINT16_MAX, &number)
                  : !node_word(chosen, "good bad", &is_bad))
        return false;
    json_object_set_new(layer, "checksum",
                        is_custom ? json_integer((json_int_t)number)
                                  : json_string(is_bad ? "bad" : "good"));
    return true;
}

static bool read_members(struct translation *own, const struct otg_header *header,
                         const struct node *node)
{
    struct node fields = *node;
    if (header->is_echo &&
        !otg_choice(node, (struct otg_choices){"echo", .usual = "echo"}, &fields))
        return false;
    return otg_read_fields(own->reading, &fields, header->fields, header->others,
                           headers[header->kind].keys, own->layer) &&
           (!header->checksum ||
            read_checksum(node_member(&fields, header->checksum), own->layer)) &&
           (!header->finish || header->finish(own, &fields));
}

/* Only a tunnel's port is filled in. `next` is its header, or any other. */
static void settle_udp_port(const struct translation *own, enum header_kind next)
{
    if (own->previous_kind == HEADER_UDP && !headers[next].numbers[BY_UDP_PORT])
        set_default(own->previous, "dst_port", json_integer(0));
}

static bool read_header(struct translation *own, struct node item, json_t *layers)
{
    char names[200] = "";
    struct node chosen;
    for (size_t i = 0; i < LENGTH(otg_headers); i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", otg_headers[i].name);
    if (!otg_choice(&item, (struct otg_choices){names, .usual = "ethernet"}, &chosen))
        return false;
    const struct otg_header *header = &otg_headers[words_find(names, chosen.key)];
    if (!own->previous && header->kind != HEADER_ETHERNET && header->kind != HEADER_RAW)
        return node_fail(item, "a frame cannot begin with %s; put ethernet first", header->name);
    own->layer = json_object();
    json_array_append_new(layers, json_pack("{so}", headers[header->kind].name, own->layer));
    if (!read_members(own, header, &chosen))
        return false;
    settle_udp_port(own, header->kind);
    own->previous = own->layer;
    own->previous_kind = header->kind;
    return true;
}

bool otg_read_packet(struct otg_reading *reading, struct node packet, struct mac receiver,
                     json_t *layers)
{
    struct translation own = {reading, .receiver = receiver};
    if (packet.json && !node_list(packet, 0, LIMIT_LAYERS))
        return false;
    /* An absent header is Ethernet's, which is what an empty list stands for. */
    for (size_t i = 0; i == 0 || i < json_array_size(packet.json); i++)
        if (!read_header(&own, node_item(&packet, i), layers))
            return false;
    settle_udp_port(&own, HEADER_RAW);
    return true;
}
