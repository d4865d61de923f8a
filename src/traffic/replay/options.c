#include "traffic/replay/options.h"

#include <stdlib.h>
#include <strings.h>

#include "net/packet/field.h"

/* The keys that are not yet in the form that a replay uses. */
struct given {
    struct replay_options options;
    struct key_list files;
    const char *filter;
    uint64_t vlan_id, vlan_priority, vlan_eligible;
    int vlan_is_outer;
    uint64_t classes[2];
};

static bool has_unit(struct node node)
{
    char *end = NULL;
    if (json_is_string(node.json))
        strtod(json_string_value(node.json), &end);
    return end && *end;
}

/* A bare number is milliseconds here, as it is for tcpreplay. */
static bool read_milliseconds(struct node node, void *span)
{
    double milliseconds = 0;
    if (has_unit(node))
        return node_span(node, span);
    if (!node_quantity(node, DIMENSION_NONE, 0, LIMIT_SECONDS * 1e3, &milliseconds))
        return false;
    *(nanos *)span = nanos_round(milliseconds * 1e6);
    return true;
}

#define OPTION(member) AT(given, options.member)
#define MILLISECONDS KEY_SECONDS, RANGE(0, LIMIT_SECONDS * 1e3), .read = read_milliseconds

const struct key replay_keys[] = {
    {"file", KEY_TEXT, AT(given, files), ONE_OR_LIST(1, LIMIT_CAPTURES), REQUIRED,
     .help = "the captures"},
    {"merge", KEY_BOOL, OPTION(merges), FLAG("merge", NULL),
     .help = "interleave the files by time"},
    {"preload", KEY_BOOL, OPTION(preloads), FLAG("preload", NULL), .letter = 'K',
     .help = "read the captures into memory first"},
    {"stateful", KEY_BOOL, OPTION(is_stateful), FLAG("stateful", NULL),
     .help = "play each conversation as a live connection"},
    {"peer_timeout", KEY_SPAN, OPTION(peer_timeout), DEFAULT(30), POSITIVE, RANGE(0, 86400),
     FLAG("peer-timeout", "TIME"), .help = "its longest wait for the other end (default 30s)"},
    {"multiplier", KEY_NUMBER, OPTION(multiplier), DEFAULT(1), RANGE(1e-9, LIMIT_FACTOR),
     .excludes = "pps mbps", FLAG("multiplier", "X"), .letter = 'x',
     .help = "X times the capture's own speed"},
    {"pps", KEY_RATE, POSITIVE, RANGE(0, LIMIT_RATE), .excludes = "mbps", FLAG("pps", "N"),
     .letter = 'p', .help = "a fixed number of packets a second"},
    {"mbps", KEY_RATE, POSITIVE, RANGE(0, 1e6), FLAG("mbps", "N"), .letter = 'M',
     .help = "a fixed number of megabits a second"},
    {"loop", KEY_WHOLE, OPTION(passes), DEFAULT(1), FLAG("loop", "N"), .letter = 'l',
     .help = "make N passes; 0 is for ever"},
    {"loopdelay_ms", MILLISECONDS, OPTION(loop_delay), FLAG("loopdelay-ms", "MS"),
     .help = "wait this much longer between passes"},
    {"limit", KEY_WHOLE, OPTION(limit), RANGE(1, LIMIT_EXACT), FLAG("limit", "N"), .letter = 'L',
     .help = "stop after N packets"},
    {"maxsleep", MILLISECONDS, OPTION(most_gap), FLAG("maxsleep", "MS"),
     .help = "shorten longer gaps to this"},
    {"stagger", KEY_SPAN, OPTION(stagger), FLAG("stagger", "TIME"),
     .help = "the delay from one clone to the next"},
    {"unique_ip", KEY_BOOL, OPTION(unique_ip), FLAG("unique-ip", NULL),
     .help = "give each pass fresh addresses"},
    /* A prime, so that shifted addresses seldom land on others of the capture. */
    {"address_step", KEY_WHOLE, OPTION(address_step), DEFAULT(263), RANGE(0, LIMIT_COPIES - 1),
     FLAG("address-step", "N"),
     .help = "how far each clone or pass moves an address (default 263)"},
    {"filter", KEY_TEXT, AT(given, filter), FLAG("filter", "BPF"),
     .help = "replay only what matches, in tcpdump's syntax"},
    {"split", MAP_TEXTS, FLAG("split", "auto|CIDR"),
     .help = "tell clients from servers, for two ports"},
    {"fixlen", KEY_WORD, OPTION(cut), .words = "pad trunc del", FLAG("fixlen", "pad|trunc|del"),
     .help = "what to do with frames that the capture cut"},
    {"mtu", KEY_WHOLE, OPTION(mtu), RANGE(68, LIMIT_FRAME_BYTES), FLAG("mtu", "N"),
     .help = "segment or fragment larger packets, in a file too"},
    {"fixcsum", KEY_BOOL, OPTION(rewrites.fixes_checksums), FLAG("fixcsum", NULL),
     .help = "recompute every checksum"},
    {"enet_dmac", KEY_TEXT, FLAG("enet-dmac", "MAC[,MAC]"),
     .help = "the destination MAC; a second is for servers' packets"},
    {"enet_smac", KEY_TEXT, FLAG("enet-smac", "MAC[,MAC]"), .help = "the source MAC, likewise"},
    {"enet_vlan", KEY_WORD, OPTION(rewrites.vlan), .words = "add del", FLAG("enet-vlan", "add|del"),
     .help = "add a VLAN tag, or remove the outer one"},
    {"enet_vlan_tag", KEY_WHOLE, AT(given, vlan_id), RANGE(0, 4095), FLAG("enet-vlan-tag", "ID"),
     .help = "the new tag's id"},
    {"enet_vlan_pri", KEY_WHOLE, AT(given, vlan_priority), RANGE(0, 7), FLAG("enet-vlan-pri", "N"),
     .help = "its priority"},
    {"enet_vlan_cfi", KEY_WHOLE, AT(given, vlan_eligible), RANGE(0, 1),
     FLAG("enet-vlan-cfi", "0|1"), .help = "its drop-eligible bit"},
    {"enet_vlan_proto", KEY_WORD, AT(given, vlan_is_outer), .words = "802.1q 802.1ad",
     FLAG("enet-vlan-proto", "NAME"), .help = "802.1q (the default) or 802.1ad"},
    {"pnat", MAP_TEXTS, .excludes = "srcipmap dstipmap", FLAG("pnat", "FROM:TO,..."),
     .help = "map networks, such as 10.0.0.0/8:198.18.0.0/15"},
    {"srcipmap", MAP_TEXTS, FLAG("srcipmap", "FROM:TO,..."),
     .help = "the same for source addresses only"},
    {"dstipmap", MAP_TEXTS, FLAG("dstipmap", "FROM:TO,..."),
     .help = "the same for destinations only"},
    {"portmap", MAP_TEXTS, FLAG("portmap", "FROM:TO,..."),
     .help = "map ports, such as 80:8080,5000-5999:53"},
    {"inner", KEY_BOOL, OPTION(rewrites.enters_tunnels), FLAG("inner", NULL),
     .help = "make maps and clones act inside tunnels"},
    {"ttl", KEY_WHOLE, RANGE(-UINT8_MAX, UINT8_MAX), FLAG("ttl", "N|+N|-N"),
     .help = "set or move the TTL or hop limit"},
    {"tos", KEY_WHOLE, AT(given, classes[0]), RANGE(0, UINT8_MAX), FLAG("tos", "N"),
     .help = "IPv4's type-of-service byte"},
    {"tclass", KEY_WHOLE, AT(given, classes[1]), RANGE(0, UINT8_MAX), FLAG("tclass", "N"),
     .help = "IPv6's traffic class"},
    {"dscp", DSCP, .excludes = "tos tclass", FLAG("dscp", "DSCP"),
     .help = "a number or a name, for both versions"},
    {0},
};

static bool read_fixed_rate(struct node node, unsigned unit, double bare, double *value)
{
    struct rate rate = {0};
    if (!node.json)
        return true;
    if (!node_rate(node, &rate))
        return false;
    *value = has_unit(node) ? rate.value : rate.value * bare;
    if ((has_unit(node) && rate.unit != unit) || *value <= 0 ||
        *value > keys_find(replay_keys, node.key)->max * bare)
        return node_fail(node, "give a rate above 0 in %s",
                         unit == RATE_BITS ? "megabits a second, such as 100"
                                           : "packets a second, such as 1000");
    return true;
}

/* One address for both sides, or two with a comma between. */
static bool read_macs(struct node node, struct mac macs[SIDES], bool *given)
{
    const char *text = NULL;
    if (!node_text(node, &text))
        return false;
    *given = text != NULL;
    for (int side = 0; text && side < SIDES; side++) {
        const char *part = side == SIDE_SERVER && strchr(text, ',') ? strchr(text, ',') + 1 : text;
        part += strspn(part, " ");
        node.json =
            json_stringn_nocheck(part, side == SIDE_SERVER ? strlen(part) : strcspn(part, ","));
        bool valid = node_mac(node, &macs[side]);
        json_decref(node.json);
        if (!valid)
            return false;
    }
    return true;
}

static bool read_vlan_change(const struct node *node, const struct given *given,
                             struct rewrites *rewrites)
{
    if (rewrites->vlan != VLAN_ADD &&
        !node_refuse(node, "enet_vlan_tag enet_vlan_pri enet_vlan_cfi enet_vlan_proto",
                     "it describes a tag to add; also give --enet-vlan add"))
        return false;
    if (rewrites->vlan == VLAN_ADD && !node_has(node, "enet_vlan_tag"))
        return node_fail(node_member(node, "enet_vlan"),
                         "the new tag needs an id; also give --enet-vlan-tag");
    rewrites->vlan_tag =
        (uint32_t)((uint64_t)(given->vlan_is_outer ? TYPE_OUTER_VLAN : TYPE_VLAN) << 16 |
                   given->vlan_priority << 13 | given->vlan_eligible << 12 | given->vlan_id);
    return true;
}

static bool read_ttl_change(struct node node, struct rewrites *rewrites)
{
    double ttl = 0;
    const struct key *key = keys_find(replay_keys, node.key);
    if (!node_quantity(node, DIMENSION_NONE, key->min, key->max, &ttl))
        return false;
    rewrites->sets_ttl = node.json != NULL;
    rewrites->ttl = (int)ttl;
    rewrites->ttl_is_relative =
        ttl < 0 || (json_is_string(node.json) && strpbrk(json_string_value(node.json), "+-"));
    return rewrites->ttl == ttl || node_fail(node, "%g has a fraction; give a whole number", ttl);
}

static bool read_classes(const struct node *node, const struct given *given,
                         struct rewrites *rewrites)
{
    static const char *const keys[] = {"tos", "tclass"};
    uint128 dscp = 0;
    if (!field_value_read(node_member(node, "dscp"), keys_find(replay_keys, "dscp"), 6, &dscp))
        return false;
    for (size_t i = 0; i < LENGTH(keys); i++) {
        rewrites->class_bits[i] = (uint8_t)(given->classes[i] | dscp << 2);
        rewrites->class_mask[i] = node_has(node, keys[i])  ? 0xff
                                  : node_has(node, "dscp") ? 0xfc
                                                           : 0;
    }
    return true;
}

static bool read_rewrites(const struct node *node, const struct given *given,
                          struct rewrites *rewrites)
{
    const char *src_key = node_has(node, "pnat") ? "pnat" : "srcipmap";
    const char *dst_key = node_has(node, "pnat") ? "pnat" : "dstipmap";
    return read_macs(node_member(node, "enet_dmac"), rewrites->dmac, &rewrites->sets_dmac) &&
           read_macs(node_member(node, "enet_smac"), rewrites->smac, &rewrites->sets_smac) &&
           read_vlan_change(node, given, rewrites) &&
           networks_parse(node_member(node, src_key), true, &rewrites->src_map) &&
           networks_parse(node_member(node, dst_key), true, &rewrites->dst_map) &&
           port_map_parse(node_member(node, "portmap"), &rewrites->ports) &&
           read_ttl_change(node_member(node, "ttl"), rewrites) &&
           read_classes(node, given, rewrites);
}

bool replay_options_parse(const struct node *node, struct replay_options *options)
{
    struct given given = {.options = {.stagger = -1, .cut = CUT_KEEP, .rewrites.vlan = VLAN_KEEP}};
    const char *split = json_string_value(json_object_get(node->json, "split"));
    bool is_valid = keys_read(node, replay_keys, &given);
    *options = given.options;
    options->files = given.files.texts;
    options->file_count = given.files.count;
    options->splits = node_has(node, "split");
    if (!is_valid ||
        !(options->is_stateful ||
          node_refuse(node, "peer_timeout", "only connections wait; also give --stateful")) ||
        !read_fixed_rate(node_member(node, "pps"), RATE_PACKETS, 1, &options->pps) ||
        !read_fixed_rate(node_member(node, "mbps"), RATE_BITS, 1e6, &options->bps) ||
        !read_rewrites(node, &given, &options->rewrites) ||
        !((split && strcasecmp(split, "auto") == 0) ||
          networks_parse(node_member(node, "split"), false, &options->clients)))
        return false;
    options->filter = given.filter ? filter_compile(given.filter, node->error) : NULL;
    return options->filter || !given.filter || node_blame(node_member(node, "filter"));
}
