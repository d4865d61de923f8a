#include "control/otg/sizes.h"

#include "net/packet/frame.h"

#define USUAL_SIZE 64
#define USUAL_LARGEST 1518

/* Draws are rounded, so the ends get as large a share as the sizes between them. */
#define ALMOST_HALF 0.499999

#define MIX_NAMES "imix ipsec_imix ipv6_imix standard_imix tcp_imix"
#define MIX_PAIRS 4

static const struct weighted_size mixes[][MIX_PAIRS] = {
    {{64, 7}, {570, 4}, {1518, 1}},
    {{90, 58.67}, {92, 2}, {594, 23.66}, {1418, 15.67}},
    {{60, 58.67}, {496, 2}, {594, 23.66}, {1518, 15.67}},
    {{58, 58.67}, {62, 2}, {594, 23.66}, {1518, 15.67}},
    {{90, 58.67}, {92, 2}, {594, 23.66}, {1518, 15.67}},
};

static bool read_size(struct node node, uint32_t *size)
{
    uint64_t read = *size;
    bool is_valid = node_whole(node, 1, UINT32_MAX, &read);
    *size = (uint32_t)read;
    return is_valid;
}

static void add_pair(struct otg_sizes *sizes, struct weighted_size pair)
{
    if (pair.weight == 0)
        return;
    if (sizes->count == 0 || pair.size < sizes->smallest)
        sizes->smallest = pair.size;
    if (sizes->count == 0 || pair.size > sizes->largest)
        sizes->largest = pair.size;
    sizes->pairs[sizes->count++] = pair;
}

static bool read_custom(struct node list, struct otg_sizes *sizes)
{
    if (!node_list(list, 1, LIMIT_OTG_SIZES))
        return false;
    sizes->pairs = arena_allocate(list.arena, json_array_size(list.json), sizeof *sizes->pairs);
    for (size_t i = 0; i < json_array_size(list.json); i++) {
        struct node item = node_item(&list, i);
        struct weighted_size pair = {USUAL_SIZE, 1};
        if (!otg_keys(item, "size weight") || !read_size(node_member(&item, "size"), &pair.size) ||
            !node_quantity(node_member(&item, "weight"), DIMENSION_NONE, 0, LIMIT_EXACT,
                           &pair.weight))
            return false;
        add_pair(sizes, pair);
    }
    return sizes->count > 0 || node_fail(list, "every weight is 0; raise one");
}

static bool read_pairs(const struct node *node, struct otg_sizes *sizes)
{
    struct node chosen;
    int mix = 0;
    if (!otg_choice(node, (struct otg_choices){"predefined custom", .usual = "predefined"},
                    &chosen))
        return false;
    if (otg_chose(chosen, "custom"))
        return read_custom(chosen, sizes);
    if (!node_word(chosen, MIX_NAMES, &mix))
        return false;
    sizes->pairs = arena_allocate(node->arena, MIX_PAIRS, sizeof *sizes->pairs);
    for (size_t i = 0; i < MIX_PAIRS; i++)
        add_pair(sizes, mixes[mix][i]);
    return true;
}

bool otg_sizes_read(struct node node, struct otg_sizes *sizes)
{
    struct node chosen;
    *sizes = (struct otg_sizes){.smallest = USUAL_SIZE, .largest = USUAL_LARGEST};
    if (!otg_choice(&node, (struct otg_choices){"fixed random weight_pairs", .usual = "fixed"},
                    &chosen))
        return false;
    if (otg_chose(chosen, "weight_pairs"))
        return read_pairs(&chosen, sizes);
    if (otg_chose(chosen, "fixed")) {
        bool is_valid = read_size(chosen, &sizes->smallest);
        sizes->largest = sizes->smallest;
        return is_valid;
    }
    return otg_keys(chosen, "min max") &&
           read_size(node_member(&chosen, "min"), &sizes->smallest) &&
           read_size(node_member(&chosen, "max"), &sizes->largest) &&
           (sizes->smallest <= sizes->largest ||
            node_fail(chosen, "\"min\" is above \"max\"; swap them"));
}

bool otg_sizes_fit(struct otg_reading *reading, struct node node, struct frame_room room,
                   struct otg_sizes *sizes)
{
    if (sizes->largest < room.least)
        return node_fail(node, "%u bytes cannot hold the headers and the FCS; give at least %u",
                         sizes->largest, room.least);
    if (sizes->largest > room.most)
        return node_fail(node, "%u bytes are over the MTU of %s; give at most %u, or raise the MTU",
                         sizes->largest, room.interface, room.most);
    if (sizes->smallest >= room.least)
        return true;
    otg_warn(reading, node, "these frames need %u bytes, so none will be smaller", room.least);
    sizes->smallest = room.least;
    for (size_t i = 0; i < sizes->count; i++)
        if (sizes->pairs[i].size < room.least)
            sizes->pairs[i].size = room.least;
    return true;
}

double otg_sizes_mean(const struct otg_sizes *sizes)
{
    double sum = 0;
    double weights = 0;
    for (size_t i = 0; i < sizes->count; i++) {
        sum += sizes->pairs[i].size * sizes->pairs[i].weight;
        weights += sizes->pairs[i].weight;
    }
    return sizes->pairs ? sum / weights : (sizes->smallest + sizes->largest) / 2.0;
}

json_t *otg_sizes_json(const struct otg_sizes *sizes)
{
    if (sizes->smallest == sizes->largest)
        return json_integer(sizes->largest - FCS_BYTES);
    if (!sizes->pairs)
        return json_pack("{ss sf sf}", "dist", "uniform", "low",
                         sizes->smallest - FCS_BYTES - ALMOST_HALF, "high",
                         sizes->largest - FCS_BYTES + ALMOST_HALF);
    json_t *values = json_array();
    json_t *weights = json_array();
    for (size_t i = 0; i < sizes->count; i++) {
        json_array_append_new(values, json_integer(sizes->pairs[i].size - FCS_BYTES));
        json_array_append_new(weights, json_real(sizes->pairs[i].weight));
    }
    return json_pack("{ss so so}", "dist", "choice", "values", values, "weights", weights);
}
