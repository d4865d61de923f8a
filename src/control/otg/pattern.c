#include "control/otg/pattern.h"

#include <assert.h>
#include <stdio.h>
#include <sys/socket.h>

#include "net/packet/address.h"
#include "util/limits.h"
#include "util/text.h"

#define MOST_PATTERNS 16
#define MAC_BITS (8 * MAC_BYTES)

struct pattern {
    const struct otg_field *field;
    struct node node;
    uint128 start, step;
    const uint128 *values; /* in place of those, or NULL */
    uint64_t count;
    bool descends, is_auto;
};

static uint128 all_ones(unsigned bits)
{
    return ~(uint128)0 >> (128 - bits);
}

/* A counter wraps round at the field's width. */
static uint128 value_at(const struct pattern *pattern, uint64_t position)
{
    position %= pattern->count;
    if (pattern->values)
        return pattern->values[position];
    uint128 moved = pattern->step * position;
    return (pattern->descends ? pattern->start - moved : pattern->start + moved) &
           all_ones(pattern->field->bits);
}

static bool read_value(struct node node, const struct otg_field *field, uint128 *value)
{
    if (!node.json)
        return true;
    if (!field->is_address) {
        uint64_t number = 0;
        bool is_valid = node_whole(node, 0, (double)all_ones(field->bits), &number);
        *value = number;
        return is_valid;
    }
    if (field->bits == MAC_BITS) {
        struct mac mac = {0};
        bool is_valid = node_mac(node, &mac);
        *value = get_number(mac.bytes, MAC_BYTES);
        return is_valid;
    }
    struct address address = {0};
    if (!node_address(node, &address))
        return false;
    *value = get_number(address.bytes, address_length(&address));
    return 8 * address_length(&address) == field->bits ||
           node_fail(node, "is of the other IP version; give an IPv%d address",
                     field->bits == 32 ? 4 : 6);
}

json_t *otg_value_json(const struct otg_field *field, uint128 value)
{
    uint8_t bytes[16];
    if (!field->is_address)
        return json_integer((json_int_t)value);
    put_number(bytes, field->bits / 8U, value);
    if (field->bits == MAC_BITS)
        return json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", bytes[0], bytes[1], bytes[2], bytes[3],
                            bytes[4], bytes[5]);
    struct address address = address_from_bytes(field->bits == 32 ? AF_INET : AF_INET6, bytes);
    return json_string(address_format(&address).text);
}

static bool read_list(struct node list, struct pattern *pattern)
{
    if (!list.json)
        return true;
    if (!node_list(list, 1, LIMIT_RANGE_VALUES))
        return false;
    pattern->count = json_array_size(list.json);
    uint128 *values = arena_allocate(list.arena, pattern->count, sizeof *values);
    pattern->values = values;
    for (size_t i = 0; i < pattern->count; i++)
        if (!read_value(node_item(&list, i), pattern->field, &values[i]))
            return false;
    return true;
}

static bool read_counter(struct node counter, struct pattern *pattern)
{
    pattern->descends = otg_chose(counter, "decrement");
    if (!otg_keys(counter, "start step count") ||
        !read_value(node_member(&counter, "start"), pattern->field, &pattern->start) ||
        !read_value(node_member(&counter, "step"), pattern->field, &pattern->step) ||
        !node_whole(node_member(&counter, "count"), 1, UINT32_MAX, &pattern->count))
        return false;
    if (pattern->step == 0)
        pattern->count = 1;
    return true;
}

static bool read_pattern(struct node node, const struct otg_field *field, struct pattern *pattern)
{
    static const struct otg_choices plain = {"value values increment decrement", .usual = "value"};
    static const struct otg_choices with_auto = {"value values increment decrement auto",
                                                 .usual = "auto"};
    struct node chosen;
    *pattern = (struct pattern){field, node, field->usual, .step = 1, .count = 1};
    if (!otg_choice(&node, field->has_auto ? with_auto : plain, &chosen))
        return false;
    pattern->is_auto = otg_chose(chosen, "auto") || (field->is_filled && !node.json);
    if (pattern->is_auto)
        return true;
    if (otg_chose(chosen, "value"))
        return read_value(chosen, field, &pattern->start);
    return otg_chose(chosen, "values") ? read_list(chosen, pattern) : read_counter(chosen, pattern);
}

bool otg_read_constant(struct node node, uint8_t bits, uint64_t *value)
{
    struct pattern pattern;
    struct otg_field field = {.bits = bits, .usual = (uint32_t)*value};
    if (!read_pattern(node, &field, &pattern))
        return false;
    *value = (uint64_t)value_at(&pattern, 0);
    return pattern.count == 1 || node_fail(node, "Freshet cannot vary this; give one \"value\"");
}

/* As a range of its own, or NULL where it wraps round or is no counter. */
static json_t *counter_json(const struct pattern *pattern)
{
    const struct otg_field *field = pattern->field;
    uint128 room = pattern->descends ? pattern->start : all_ones(field->bits) - pattern->start;
    if (pattern->values || pattern->count == 1 || room / pattern->step < pattern->count - 1)
        return NULL;
    json_t *size = otg_value_json(field, pattern->step);
    json_t *step = !pattern->descends  ? json_incref(size)
                   : field->is_address ? json_sprintf("-%s", json_string_value(size))
                                       : json_integer(-json_integer_value(size));
    json_decref(size);
    return json_pack("{so so so}", "from", otg_value_json(field, pattern->start), "to",
                     otg_value_json(field, value_at(pattern, pattern->count - 1)), "step", step);
}

static uint64_t common_multiple(uint64_t a, uint64_t b)
{
    uint64_t multiple = a;
    while (multiple % b != 0 && multiple <= LIMIT_RANGE_VALUES)
        multiple += a;
    return multiple;
}

/* The patterns that share one of the layer's keys. */
struct group {
    const struct key *key;
    const struct pattern *first, *end;
};

static json_t *joined_value(struct group group, uint64_t position)
{
    uint128 value = 0;
    for (const struct pattern *each = group.first; each < group.end; each++) {
        int shift = each->field->shift;
        uint128 own = value_at(each, position);
        value |= shift < 0 ? own >> -shift : own << shift;
    }
    return otg_value_json(group.first->field, value & all_ones(group.key->wire.bits));
}

/* NULL after an error. */
static json_t *group_json(struct otg_reading *reading, struct group group)
{
    const struct pattern *first = group.first;
    bool is_whole = first + 1 == group.end && first->field->bits == group.key->wire.bits;
    json_t *counter = is_whole ? counter_json(first) : NULL;
    if (counter)
        return counter;
    uint64_t period = 1;
    for (const struct pattern *each = first; each < group.end; each++) {
        period = common_multiple(each->count, period);
        if (period > LIMIT_RANGE_VALUES) {
            (void)node_fail(each->node,
                            "a counter that wraps round, or fields that share a byte, must repeat "
                            "within %d packets; lower the count",
                            LIMIT_RANGE_VALUES);
            return NULL;
        }
    }
    if (period == 1)
        return joined_value(group, 0);
    if ((reading->listed_values += period) > LIMIT_OTG_VALUES) {
        (void)node_fail(first->node,
                        "the patterns up to here list more than %d values; use counters that do "
                        "not wrap round",
                        LIMIT_OTG_VALUES);
        return NULL;
    }
    json_t *values = json_array();
    for (uint64_t i = 0; i < period; i++)
        json_array_append_new(values, joined_value(group, i));
    return json_pack("{so}", "values", values);
}

static bool set_group(struct otg_reading *reading, struct group group, json_t *layer)
{
    const struct pattern *first = group.first;
    if (!group.key)
        return (first->count == 1 && value_at(first, 0) == first->field->usual) ||
               node_fail(first->node, "Freshet supports only %u here; remove this",
                         first->field->usual);
    if (first->is_auto)
        return true;
    return json_object_set_new(layer, group.key->name, group_json(reading, group)) == 0;
}

bool otg_read_fields(struct otg_reading *reading, const struct node *header,
                     const struct otg_field *fields, const char *others, const struct key *keys,
                     json_t *layer)
{
    struct pattern patterns[MOST_PATTERNS];
    char names[400];
    size_t count = 0;
    snprintf(names, sizeof names, "%s", others ? others : "");
    for (; fields[count].name; count++)
        if (words_find(names, fields[count].name) < 0)
            text_append(names, sizeof names, "%s%s", *names ? " " : "", fields[count].name);
    assert(count <= MOST_PATTERNS);
    if (!otg_keys(*header, names))
        return false;
    for (size_t i = 0; i < count; i++)
        if (!read_pattern(node_member(header, fields[i].name), &fields[i], &patterns[i]))
            return false;
    for (size_t i = 0, end = 1; i < count; i = end++) {
        const char *key = fields[i].key;
        while (key && end < count && fields[end].key && strcmp(fields[end].key, key) == 0)
            end++;
        struct group group = {key ? keys_find(keys, key) : NULL, patterns + i, patterns + end};
        if (!set_group(reading, group, layer))
            return false;
    }
    return true;
}
