/* `packet`: the usual stacks, as one flat object. */
#include <assert.h>

#include "net/stack/build.h"

#define FIELD(most) KEY_WHOLE, RANGE(0, most), .may_vary = true
#define MOST_VNI 0xffffff

static const struct key vxlan_keys[] = {
    {"vni", FIELD(MOST_VNI), REQUIRED, .help = "the network's id"},
    {"src", KEY_ADDRESS, .may_vary = true, .help = "the outer source address"},
    {"dst", KEY_ADDRESS, .may_vary = true, .help = "the outer destination address"},
    {"dst_port", FIELD(UINT16_MAX), DEFAULT(4789), .help = "the outer UDP port"},
    {"ttl", FIELD(UINT8_MAX), DEFAULT(64), .help = "the outer TTL or hop limit"},
    {"inner_src_mac", KEY_MAC, .may_vary = true, .help = "the inner source MAC address"},
    {"inner_dst_mac", KEY_MAC, .may_vary = true, .help = "the inner destination MAC address"},
    {0},
};

const struct key packet_keys[] = {
    {"src", KEY_ADDRESS, .may_vary = true, FLAG("src", "IP"), .help = "the source address"},
    {"dst", KEY_ADDRESS, .may_vary = true, FLAG("dst", "IP"), .help = "the destination address"},
    {"src_port", FIELD(UINT16_MAX), FLAG("src-port", "PORT"),
     .help = "the first copy's source port"},
    {"dst_port", FIELD(UINT16_MAX), FLAG("dst-port", "PORT"), .help = "the destination port"},
    {"src_mac", KEY_MAC, .may_vary = true, .help = "the source MAC address"},
    {"dst_mac", KEY_MAC, .may_vary = true, .help = "the destination MAC address"},
    {"vlan", FIELD(4095), ONE_OR_LIST(0, LIMIT_VLAN_TAGS), FLAG("vlan", "ID"),
     .help = "a VLAN tag"},
    {"pcp", FIELD(7), .help = "the priority in each VLAN tag"},
    {"mpls", FIELD(0xfffff), ONE_OR_LIST(0, LIMIT_MPLS_LABELS), .help = "labels, from the top"},
    {"vxlan", KEY_WHOLE, RANGE(0, MOST_VNI), OBJECT("vxlan", vxlan_keys),
     .help = "a VNI, or a tunnel"},
    {"dscp", DSCP, .may_vary = true, FLAG("dscp", "DSCP"),
     .help = "a number, or a name such as EF"},
    {"ecn", FIELD(3), .words = ECN_NAMES, .help = "the ECN bits"},
    {"ttl", FIELD(UINT8_MAX), DEFAULT(64), .help = "the TTL or hop limit"},
    {"protocol", KEY_WORD, .words = "udp tcp icmp rtp", FLAG("protocol", "NAME"),
     .help = "udp, tcp, icmp or rtp"},
    {"tcp_flags", TCP_FLAGS, .may_vary = true},
    {0},
};

/* The layers that a `packet` stands for. Its keys are aliases of their fields, so errors name them.
 */
struct expansion {
    struct build build;
    const struct node *packet;
    struct node vlan, mpls, vxlan;
    size_t alias_count;
    struct alias aliases[2 * LIMIT_VLAN_TAGS + LIMIT_MPLS_LABELS + 20];
};

static void add(struct expansion *expansion, enum header_kind kind)
{
    struct node absent = *expansion->packet;
    absent.json = NULL;
    build_add(&expansion->build, kind, absent)->aliases =
        &expansion->aliases[expansion->alias_count];
}

/* To the layer that was added last. */
static void alias_salted(struct expansion *expansion, const char *field, struct node node,
                         uint64_t salt)
{
    assert(expansion->alias_count < LENGTH(expansion->aliases));
    if (!node.json)
        return;
    expansion->aliases[expansion->alias_count++] = (struct alias){field, node, salt};
    expansion->build.end[-1].alias_count++;
}

static void alias_node(struct expansion *expansion, const char *field, struct node node)
{
    alias_salted(expansion, field, node, 0);
}

static void alias_key(struct expansion *expansion, const char *key)
{
    alias_node(expansion, key, node_member(expansion->packet, key));
}

/* One layer for each item, or for a value that stands alone. */
static bool add_tags(struct expansion *expansion, const struct node *tags, enum header_kind kind)
{
    bool is_vlan = kind == HEADER_VLAN;
    const struct key *key = keys_find(packet_keys, tags->key);
    bool is_list = json_is_array(tags->json);
    if (is_list && !node_list(*tags, 0, key->max_items))
        return false;
    size_t count = is_list ? json_array_size(tags->json) : tags->json != NULL;
    if (is_vlan && count == 0 && node_has(expansion->packet, "pcp"))
        count = 1; /* a priority tag, with id 0 */
    for (size_t i = 0; i < count; i++) {
        add(expansion, kind);
        alias_node(expansion, is_vlan ? "id" : "label", is_list ? node_item(tags, i) : *tags);
        if (is_vlan)
            alias_key(expansion, "pcp");
    }
    return true;
}

/* A tunnel's header draws the same DSCP and ECN as the inner one, and other values of its own. */
static void add_ip(struct expansion *expansion, const struct node *keys)
{
    static const char *const own[] = {"ttl", "src", "dst"};
    bool ipv6 = range_is_of_ipv6(json_object_get(keys->json, "src")) ||
                range_is_of_ipv6(json_object_get(keys->json, "dst"));
    add(expansion, ipv6 ? HEADER_IPV6 : HEADER_IPV4);
    alias_key(expansion, "dscp");
    alias_key(expansion, "ecn");
    for (size_t i = 0; i < LENGTH(own); i++)
        alias_salted(expansion, own[i], node_member(keys, own[i]), keys != expansion->packet);
}

static bool add_vxlan(struct expansion *expansion)
{
    const struct node *vxlan = &expansion->vxlan;
    bool has_keys = json_is_object(vxlan->json);
    if (has_keys && !keys_parse(*vxlan, vxlan_keys, NULL))
        return false;
    add_ip(expansion, vxlan);
    add(expansion, HEADER_UDP);
    alias_salted(expansion, "dst_port", node_member(vxlan, "dst_port"), 1);
    add(expansion, HEADER_VXLAN);
    alias_node(expansion, "vni", has_keys ? node_member(vxlan, "vni") : *vxlan);
    add(expansion, HEADER_ETHERNET);
    alias_node(expansion, "dst_mac", node_member(vxlan, "inner_dst_mac"));
    alias_node(expansion, "src_mac", node_member(vxlan, "inner_src_mac"));
    return true;
}

static bool add_transport(struct expansion *expansion, int transport)
{
    const struct node *packet = expansion->packet;
    if (transport != TRANSPORT_TCP && node_has(packet, "tcp_flags"))
        return node_fail(node_member(packet, "tcp_flags"),
                         "only TCP has flags; add \"protocol\": \"tcp\"");
    if (transport == TRANSPORT_ICMP) {
        add(expansion, expansion->build.end[-1].kind == HEADER_IPV6 ? HEADER_ICMPV6 : HEADER_ICMP);
        alias_node(expansion, "id", node_member(packet, "src_port"));
        return !node_has(packet, "dst_port") ||
               node_fail(node_member(packet, "dst_port"), "ICMP has no ports; remove this key");
    }
    add(expansion, transport == TRANSPORT_TCP ? HEADER_TCP : HEADER_UDP);
    alias_key(expansion, "src_port");
    alias_key(expansion, "dst_port");
    alias_key(expansion, "tcp_flags");
    if (transport == TRANSPORT_RTP)
        add(expansion, HEADER_RTP);
    return true;
}

bool packet_read(struct node packet, struct frame_owner owner, struct frame *frame)
{
    struct expansion expansion;
    build_begin(&expansion.build, frame, owner, packet.arena);
    expansion.packet = &packet;
    expansion.vlan = node_member(&packet, "vlan");
    expansion.mpls = node_member(&packet, "mpls");
    expansion.vxlan = node_member(&packet, "vxlan");
    expansion.alias_count = 0;
    int transport = owner.media->payload ? TRANSPORT_RTP : TRANSPORT_UDP;
    if (!keys_parse(packet, packet_keys, NULL) ||
        !key_read(&packet, packet_keys, "protocol", &transport))
        return false;
    add(&expansion, HEADER_ETHERNET);
    alias_key(&expansion, "dst_mac");
    alias_key(&expansion, "src_mac");
    if (!add_tags(&expansion, &expansion.vlan, HEADER_VLAN) ||
        !add_tags(&expansion, &expansion.mpls, HEADER_MPLS) ||
        (expansion.vxlan.json && !add_vxlan(&expansion)))
        return false;
    add_ip(&expansion, &packet);
    frame->has_src = node_has(&packet, "src");
    frame->has_src_port = node_has(&packet, "src_port");
    return add_transport(&expansion, transport) && build_finish(&expansion.build);
}
