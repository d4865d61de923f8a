/* Lays out one layer, and writes the fields that are given. */
#include <assert.h>
#include <netinet/ip6.h>
#include <strings.h>

#include "net/stack/build.h"
#include "util/text.h"

/* Makes the layer this long, with zeros. */
static bool grow(struct build *build, struct stack_layer *layer, size_t bytes)
{
    if (layer->at + bytes > sizeof build->bytes)
        return node_fail(layer->node,
                         "the layers up to here take more than %d bytes; shorten them, "
                         "or give a payload as \"content\"",
                         LIMIT_HEADER_BYTES);
    memset(build->bytes + layer->at + layer->bytes, 0, bytes - layer->bytes);
    layer->bytes = (uint32_t)bytes;
    return true;
}

static bool place_value(struct build *build, struct node node, const struct key *key, uint64_t salt,
                        struct field field)
{
    uint128 value = 0;
    struct range *range = NULL;
    if (!range_read(node, key, field.bits, &value, &range))
        return false;
    field_set(field, build->bytes, value);
    if (!range)
        return true;
    if (++build->range_count > LIMIT_VARIED_FIELDS)
        return node_fail(node, "at most %d fields can vary; make this one constant",
                         LIMIT_VARIED_FIELDS);
    const char *name = node.key ? node.key : node.parent->key;
    range->key = random_key(random_key_of_text(build->key, name), node.index + salt);
    draft_add_patch(&build->draft, (struct patch){PATCH_RANGE, field, .range = range});
    return true;
}

/* On the wire, the last segment comes first. */
static bool place_segments(struct build *build, struct stack_layer *layer, const struct key *key)
{
    struct node list = layer_node(layer, key->name);
    size_t count = json_array_size(list.json);
    if (!node_list(list, key->min_items, key->max_items) ||
        !grow(build, layer, layer->bytes + 16 * count))
        return false;
    for (uint32_t i = 0; i < count; i++)
        if (!place_value(build, node_item(&list, i), key, layer->salt,
                         field_at_bit(8 * (layer->at + layer->bytes - 16 * (i + 1)), 128)))
            return false;
    return true;
}

/* They are padded to the unit of the header's length. */
static bool place_bytes(struct build *build, struct stack_layer *layer, const struct key *key)
{
    const struct header *header = &headers[layer->kind];
    struct node node = layer_node(layer, key->name);
    const char *text = json_string_value(node.json);
    const uint8_t *bytes = NULL;
    size_t length = 0;
    if (text && key->words && words_find_any_case(key->words, text) >= 0) {
        bytes = header->router_alert;
        length = sizeof header->router_alert;
    } else if (node.json && !node_hex(node, &bytes, &length)) {
        return false;
    }
    if (length > key->wire.most_bytes)
        return node_fail(node, "has %zu bytes; %s has room for %u", length, header->name,
                         key->wire.most_bytes);
    size_t start = layer->bytes;
    size_t unit = header->length_unit ? header->length_unit : 1;
    size_t padding = (unit - (start + length) % unit) % unit;
    if (!grow(build, layer, start + length + padding))
        return false;
    uint8_t *at = build->bytes + layer->at + start;
    if (bytes)
        memcpy(at, bytes, length);
    if (layer->kind == HEADER_HOP_BY_HOP && padding > 1) {
        at[length] = IP6OPT_PADN;
        at[length + 1] = (uint8_t)(padding - 2);
    }
    return true;
}

static bool is_present(const struct stack_layer *layer, const struct key *key)
{
    if (!key->wire.only_with)
        return true;
    for (const struct key *other = headers[layer->kind].keys; other->name; other++)
        if (words_find(key->wire.only_with, other->name) >= 0 &&
            node_has(&layer->node, other->name))
            return true;
    return false;
}

/* "good" and "bad" still leave it to be worked out. */
static bool is_checksum_word(struct node node, const struct key *key)
{
    const char *text = json_string_value(node.json);
    return key->wire.filling == FILL_CHECKSUM && text && words_find_any_case(key->words, text) >= 0;
}

static bool place_field(struct build *build, struct stack_layer *layer, size_t row)
{
    const struct key *key = &headers[layer->kind].keys[row];
    const struct alias *alias = layer_alias(layer, key->name);
    struct field field = layer->fields[row];
    if (!alias && !node_has(&layer->node, key->name)) {
        if (key->preset != 0)
            field_set(field, build->bytes, (uint64_t)key->preset);
        return true;
    }
    struct node node = layer_node(layer, key->name);
    if (key->wire.announced_by)
        field_set(field_at_bit(8 * layer->at + key->wire.announced_by - 1U, 1), build->bytes, 1);
    if (is_checksum_word(node, key)) {
        layer->has_bad_checksum = strcasecmp(json_string_value(node.json), "bad") == 0;
        return true;
    }
    if (is_checksum_word(node_item(&node, 0), key))
        return node_fail(node,
                         "a checksum is good or bad for a whole source; use one source for each");
    layer->given |= 1U << row;
    /* A checksum's words stand for no number. */
    struct key value_key = *key;
    if (key->wire.filling == FILL_CHECKSUM &&
        (!json_is_string(node.json) || strpbrk(json_string_value(node.json), ",-.:")))
        value_key.words = NULL;
    if (!place_value(build, node, &value_key, alias ? alias->salt : layer->salt, field))
        return false;
    layer->ranges[row] = draft_range_at(&build->draft, field);
    return true;
}

bool layer_place(struct build *build, struct stack_layer *layer)
{
    const struct key *keys = headers[layer->kind].keys;
    uint32_t bits = 0;
    size_t count = 0;
    for (; keys[count].name && keys[count].wire.filling < FILL_BYTES; count++) {
        const struct key *key = &keys[count];
        assert(count < MOST_FIELDS);
        layer->fields[count] = (struct field){0};
        layer->ranges[count] = NULL;
        if (!is_present(layer, key))
            continue;
        bits += key->wire.gap_before;
        layer->fields[count] = field_at_bit(8 * layer->at + bits, key->wire.bits);
        bits += (uint32_t)key->wire.bits + key->wire.gap_after;
    }
    if (!grow(build, layer, bits / 8))
        return false;
    for (size_t row = 0; row < count; row++)
        if (layer->fields[row].bits && !place_field(build, layer, row))
            return false;
    const struct key *tail = &keys[count];
    return !tail->name || (tail->wire.filling == FILL_SEGMENTS ? place_segments(build, layer, tail)
                                                               : place_bytes(build, layer, tail));
}
