#include "traffic/replay/options.h"

#include <stdlib.h>
#include <strings.h>

#include "net/packet/field_values.h"
#include "util/limits.h"

/* A prime, so that shifted addresses seldom land on others of the capture. */
#define DEFAULT_ADDRESS_STEP 263

static bool read_files(const struct node *node, struct replay_options *options)
{
    struct node file = node_member(node, "file");
    bool listed = json_is_array(file.json);
    if (!node_require(node, "file") || (listed && !node_list(file, 1, LIMIT_CAPTURES)))
        return false;
    options->file_count = listed ? json_array_size(file.json) : 1;
    options->files = arena_allocate(node->arena, options->file_count, sizeof(char *));
    for (size_t i = 0; i < options->file_count; i++)
        if (!node_text(listed ? node_item(&file, i) : file, &options->files[i]))
            return false;
    return node_flag(node_member(node, "merge"), &options->merges) &&
           node_flag(node_member(node, "preload"), &options->preloads);
}

static bool has_unit(struct node node)
{
    char *end = NULL;
    if (json_is_string(node.json))
        strtod(json_string_value(node.json), &end);
    return end && *end;
}

/* A bare number is milliseconds here, as it is for tcpreplay. */
static bool read_milliseconds(struct node node, nanos *span)
{
    double milliseconds = 0;
    if (!node.json || has_unit(node))
        return node_span(node, span);
    if (!node_quantity(node, DIMENSION_NONE, 0, LIMIT_SECONDS * 1e3, &milliseconds))
        return false;
    *span = nanos_round(milliseconds * 1e6);
    return true;
}

static bool read_fixed_rate(struct node node, unsigned unit, double bare, double *value)
{
    struct rate rate = {0};
    if (!node.json)
        return true;
    if (!node_rate(node, &rate))
        return false;
    *value = has_unit(node) ? rate.value : rate.value * bare;
    if ((has_unit(node) && rate.unit != unit) || *value <= 0 ||
        *value > LIMIT_RATE * (unit == RATE_BITS ? 100 : 1))
        return node_fail(node, "give a rate above 0 in %s",
                         unit == RATE_BITS ? "megabits a second, such as 100"
                                           : "packets a second, such as 1000");
    return true;
}

static bool read_timing(const struct node *node, struct replay_options *options)
{
    return node_either(node, "multiplier", "pps") && node_either(node, "multiplier", "mbps") &&
           node_either(node, "pps", "mbps") &&
           node_quantity(node_member(node, "multiplier"), DIMENSION_NONE, 1e-9, LIMIT_FACTOR,
                         &options->multiplier) &&
           read_fixed_rate(node_member(node, "pps"), RATE_PACKETS, 1, &options->pps) &&
           read_fixed_rate(node_member(node, "mbps"), RATE_BITS, 1e6, &options->bps) &&
           node_whole(node_member(node, "loop"), 0, LIMIT_EXACT, &options->passes) &&
           node_whole(node_member(node, "limit"), 1, LIMIT_EXACT, &options->limit) &&
           read_milliseconds(node_member(node, "loopdelay_ms"), &options->loop_delay) &&
           read_milliseconds(node_member(node, "maxsleep"), &options->most_gap) &&
           node_span(node_member(node, "stagger"), &options->stagger) &&
           node_flag(node_member(node, "unique_ip"), &options->unique_ip) &&
           node_whole(node_member(node, "address_step"), 0, LIMIT_COPIES - 1,
                      &options->address_step);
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

static bool read_vlan_change(const struct node *node, struct rewrites *rewrites)
{
    static const char *const details[] = {"enet_vlan_tag", "enet_vlan_pri", "enet_vlan_cfi",
                                          "enet_vlan_proto"};
    int change = VLAN_KEEP;
    int is_outer = 0;
    uint64_t id = 0;
    uint64_t priority = 0;
    uint64_t eligible = 0;
    if (!node_word(node_member(node, "enet_vlan"), "add del", &change) ||
        !node_whole(node_member(node, details[0]), 0, 4095, &id) ||
        !node_whole(node_member(node, details[1]), 0, 7, &priority) ||
        !node_whole(node_member(node, details[2]), 0, 1, &eligible) ||
        !node_word(node_member(node, details[3]), "802.1q 802.1ad", &is_outer))
        return false;
    for (size_t i = 0; i < LENGTH(details); i++)
        if (change != VLAN_ADD && node_has(node, details[i]))
            return node_fail(node_member(node, details[i]),
                             "it describes a tag to add; also give --enet-vlan add");
    if (change == VLAN_ADD && !node_has(node, details[0]))
        return node_fail(node_member(node, "enet_vlan"),
                         "the new tag needs an id; also give --enet-vlan-tag");
    rewrites->vlan = (unsigned)change;
    rewrites->vlan_tag = (uint32_t)((uint64_t)(is_outer ? TYPE_OUTER_VLAN : TYPE_VLAN) << 16 |
                                    priority << 13 | eligible << 12 | id);
    return true;
}

static bool read_ttl_change(struct node node, struct rewrites *rewrites)
{
    double ttl = 0;
    if (!node_quantity(node, DIMENSION_NONE, -UINT8_MAX, UINT8_MAX, &ttl))
        return false;
    rewrites->sets_ttl = node.json != NULL;
    rewrites->ttl = (int)ttl;
    rewrites->ttl_is_relative =
        ttl < 0 || (json_is_string(node.json) && strpbrk(json_string_value(node.json), "+-"));
    return rewrites->ttl == ttl || node_fail(node, "%g has a fraction; give a whole number", ttl);
}

static bool read_classes(const struct node *node, struct rewrites *rewrites)
{
    static const char *const keys[] = {"tos", "tclass"};
    uint128 dscp = 0;
    if (!read_dscp(node_member(node, "dscp"), NULL, &dscp))
        return false;
    for (size_t i = 0; i < LENGTH(keys); i++) {
        uint64_t bits = (uint64_t)dscp << 2;
        if (!node_either(node, "dscp", keys[i]) ||
            !node_whole(node_member(node, keys[i]), 0, UINT8_MAX, &bits))
            return false;
        rewrites->class_bits[i] = (uint8_t)bits;
        rewrites->class_mask[i] = node_has(node, keys[i])  ? 0xff
                                  : node_has(node, "dscp") ? 0xfc
                                                           : 0;
    }
    return true;
}

static bool read_rewrites(const struct node *node, struct rewrites *rewrites)
{
    const char *src_key = node_has(node, "pnat") ? "pnat" : "srcipmap";
    const char *dst_key = node_has(node, "pnat") ? "pnat" : "dstipmap";
    return read_macs(node_member(node, "enet_dmac"), rewrites->dmac, &rewrites->sets_dmac) &&
           read_macs(node_member(node, "enet_smac"), rewrites->smac, &rewrites->sets_smac) &&
           read_vlan_change(node, rewrites) && node_either(node, "pnat", "srcipmap") &&
           node_either(node, "pnat", "dstipmap") &&
           address_map_parse(node_member(node, src_key), &rewrites->src_map) &&
           address_map_parse(node_member(node, dst_key), &rewrites->dst_map) &&
           port_map_parse(node_member(node, "portmap"), &rewrites->ports) &&
           read_ttl_change(node_member(node, "ttl"), rewrites) && read_classes(node, rewrites) &&
           node_flag(node_member(node, "fixcsum"), &rewrites->fixes_checksums);
}

static bool read_selection(const struct node *node, struct replay_options *options)
{
    const char *filter = NULL;
    const char *split = json_string_value(json_object_get(node->json, "split"));
    int cut = CUT_KEEP;
    options->splits = node_has(node, "split");
    if (!((split && strcasecmp(split, "auto") == 0) ||
          networks_parse(node_member(node, "split"), &options->clients)) ||
        !node_word(node_member(node, "fixlen"), "pad trunc del", &cut) ||
        !node_whole(node_member(node, "mtu"), 68, LIMIT_FRAME_BYTES, &options->mtu) ||
        !node_text(node_member(node, "filter"), &filter))
        return false;
    options->cut = (unsigned)cut;
    if (filter && !(options->filter = filter_compile(filter, node->error))) {
        node_blame(node_member(node, "filter"));
        return false;
    }
    return true;
}

bool replay_options_parse(const struct node *node, struct replay_options *options)
{
    *options = (struct replay_options){
        .multiplier = 1, .passes = 1, .stagger = -1, .address_step = DEFAULT_ADDRESS_STEP};
    return read_files(node, options) && read_timing(node, options) &&
           read_rewrites(node, &options->rewrites) && read_selection(node, options);
}
