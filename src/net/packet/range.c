#include "net/packet/range.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

const struct key range_keys[] = {
    {"from", KEY_ANYTHING, REQUIRED, .unless = "values", .alternative = ", or give \"values\"",
     .help = "the first value"},
    {"to", KEY_ANYTHING, REQUIRED, .unless = "values", .help = "the last value"},
    {"step", KEY_ANYTHING, .help = "from one value to the next; it may be negative"},
    {"values", KEY_ANYTHING, .excludes = "from to", .help = "a list, or text such as 10.0.0.0/24"},
    {"pick", KEY_WORD, AT(range, pick), .words = "next random zipf",
     .help = "how each packet gets one"},
    {"exponent", KEY_NUMBER, AT(range, zipf.exponent), DEFAULT(1), RANGE(0, 100),
     .help = "for zipf"},
    {0},
};

/* The field whose values are being read. */
struct reading {
    const struct key *key;
    uint32_t bits;
};

struct bounds {
    uint128 from, to;
};

/* A list of values as it grows. A range alone is never spelled out. */
struct listing {
    struct bounds only;
    size_t parts;
    uint128 *values;
    size_t count, capacity;
};

/* Reads a part of the node's text as one value, and blames the node. */
static bool read_part(struct node node, struct reading field, const char *text, size_t length,
                      uint128 *value)
{
    for (; length > 0 && *text == ' '; length--)
        text++;
    while (length > 0 && text[length - 1] == ' ')
        length--;
    if (length == 0)
        return node_fail(node, "a value is missing in \"%.60s\"; write as in 1000-2000 or 80,443",
                         json_string_value(node.json));
    node.json = json_stringn_nocheck(text, length);
    bool is_valid = field_value_read(node, field.key, field.bits, value);
    json_decref(node.json);
    return is_valid;
}

/* The bits that a prefix length, or a mask such as 255.255.255.0, leaves to hosts. */
static bool read_hosts(struct node node, struct reading field, const char *text, size_t length,
                       uint128 *hosts)
{
    uint128 all = ~(uint128)0 >> (128 - field.bits);
    uint128 read = 0;
    struct key length_key = {.type = KEY_WHOLE, RANGE(0, field.bits)};
    bool is_mask = memchr(text, '.', length) != NULL;
    if (!read_part(node, is_mask ? field : (struct reading){&length_key, 8}, text, length, &read))
        return false;
    *hosts = is_mask ? all & ~read : read == field.bits ? 0 : all >> (uint32_t)read;
    return !(*hosts & (*hosts + 1)) ||
           node_fail(node, "%.*s is not a network's mask; give a prefix length, as in /24",
                     (int)length, text);
}

static bool read_prefix(struct node node, struct reading field, const char *text, size_t length,
                        struct bounds *bounds)
{
    size_t slash = strcspn(text, "/");
    uint128 hosts = 0;
    if (!read_part(node, field, text, slash, &bounds->from) ||
        !read_hosts(node, field, text + slash + 1, length - slash - 1, &hosts))
        return false;
    bounds->to = bounds->from | hosts;
    return !(bounds->from & hosts) ||
           node_fail(node,
                     "\"%.*s\" could mean one host or its whole network; leave out the prefix "
                     "length, or give the network's first address",
                     (int)length, text);
}

/* Where the text divides into two ends, or NULL. A MAC address may have dashes of its own. */
static const char *find_dash(struct reading field, const char *text, size_t length, size_t *width)
{
    static const char *const dashes[] = {"..", "\u2013", "-", ":"};
    const size_t mac_length = strlen("02-00-00-00-00-01");
    size_t skipped = field.key->type == KEY_MAC && length > 2 && text[2] == '-' ? mac_length : 1;
    for (size_t i = 0; i < LENGTH(dashes) - (field.key->type != KEY_WHOLE); i++) {
        *width = strlen(dashes[i]);
        const char *dash =
            length > skipped ? memmem(text + skipped, length - skipped, dashes[i], *width) : NULL;
        if (dash)
            return dash;
    }
    return NULL;
}

/* As in 10.0.0.1-20 and fd00::1-ff. */
static bool read_last_part(struct node node, struct reading field, const char *text, size_t length,
                           struct bounds *bounds)
{
    char whole[64];
    bool ipv6 = field.bits == 128;
    uint32_t bits = ipv6 ? 16 : 8;
    size_t spaces = strspn(text, " ");
    snprintf(whole, sizeof whole, "%s%.*s", ipv6 ? "::" : "0.0.0.", (int)(length - spaces),
             text + spaces);
    if (!read_part(node, field, whole, strlen(whole), &bounds->to))
        return node_fail(node,
                         "\"%.*s\" cannot end an address; write as in 10.0.0.1-20 or fd00::1-ff",
                         (int)length, text);
    bounds->to |= bounds->from >> bits << bits;
    return true;
}

/* One value, FIRST-LAST, or a prefix. */
static bool read_bounds(struct node node, struct reading field, const char *text, size_t length,
                        struct bounds *bounds)
{
    size_t width = 0;
    const char *dash = find_dash(field, text, length, &width);
    bool is_address = field.key->type == KEY_ADDRESS;
    if (is_address && memchr(text, '/', length))
        return read_prefix(node, field, text, length, bounds);
    if (read_part(node, field, text, length, &bounds->from)) {
        bounds->to = bounds->from;
        return true;
    }
    size_t digits = strspn(text, "0123456789");
    if (!dash && digits > 0 && digits + 1 < length && text[digits] == ' ' &&
        isdigit((unsigned char)text[digits + 1]))
        return node_fail(
            node, "a space separates nothing; put commas between values, and none inside a number");
    if (!dash || !read_part(node, field, text, (size_t)(dash - text), &bounds->from))
        return false;
    const char *last = dash + width;
    size_t rest = length - (size_t)(last - text);
    if (is_address && rest > 0 && !memchr(last, '.', rest) && !memchr(last, ':', rest)
            ? !read_last_part(node, field, last, rest, bounds)
            : !read_part(node, field, last, rest, &bounds->to))
        return false;
    return bounds->from <= bounds->to ||
           node_fail(node, "the range is empty, because it ends below its start; swap its ends, or "
                           "give \"from\", \"to\" and a negative \"step\"");
}

static bool spell_out(struct node node, struct bounds bounds, struct listing *listing)
{
    if (bounds.to - bounds.from >= LIMIT_RANGE_VALUES - listing->count)
        return node_fail(node, "a list holds at most %d values; give \"from\" and \"to\" instead",
                         LIMIT_RANGE_VALUES);
    size_t count = (size_t)(bounds.to - bounds.from) + 1;
    listing->values = must_reserve(listing->values, &listing->capacity, listing->count + count,
                                   sizeof *listing->values);
    for (size_t i = 0; i < count; i++)
        listing->values[listing->count++] = bounds.from + i;
    return true;
}

static bool add_bounds(struct node node, struct bounds bounds, struct listing *listing)
{
    if (++listing->parts == 1) {
        listing->only = bounds;
        return true;
    }
    return (listing->parts > 2 || spell_out(node, listing->only, listing)) &&
           spell_out(node, bounds, listing);
}

static bool list_item(struct node node, struct reading field, struct listing *listing)
{
    struct bounds bounds = {0};
    const char *text = json_string_value(node.json);
    /* Commas and dashes also join the names of TCP flags. */
    if (!text || !*text || (field.key->may_be_text && isalpha((unsigned char)*text)))
        return field_value_read(node, field.key, field.bits, &bounds.from) &&
               add_bounds(node, (struct bounds){bounds.from, bounds.from}, listing);
    for (;; text++) {
        size_t length = strcspn(text, ",");
        if (!read_bounds(node, field, text, length, &bounds) || !add_bounds(node, bounds, listing))
            return false;
        text += length;
        if (!*text)
            return true;
        if (field.key->type == KEY_WHOLE && text[1] == '0' && isdigit((unsigned char)text[2]))
            return node_fail(node, "a comma separates values; write a number without one");
    }
}

/* Text, or a list whose items may be text. It gives either `bounds` or the range's `values`. */
static bool read_values(struct node node, struct reading field, struct bounds *bounds,
                        struct range *range)
{
    struct listing listing = {0};
    bool is_list = json_is_array(node.json);
    bool is_valid =
        is_list ? node_list(node, 1, LIMIT_RANGE_VALUES) : list_item(node, field, &listing);
    for (size_t i = 0; is_valid && i < json_array_size(node.json); i++)
        is_valid = list_item(node_item(&node, i), field, &listing);
    *bounds = listing.only;
    if (is_valid && listing.values && (is_valid = node_has_room(node))) {
        uint128 *values = arena_allocate(node.arena, listing.count, sizeof *values);
        range->values = memcpy(values, listing.values, listing.count * sizeof *values);
        range->last = listing.count - 1;
    }
    free(listing.values);
    return is_valid;
}

/* A number, or an address such as 0.0.1.0. */
static bool read_step(struct node node, struct reading field, struct range *range)
{
    const char *text = json_string_value(node.json);
    double number = 1;
    if (text && field.key->type != KEY_WHOLE && strpbrk(text, ".:")) {
        range->descends = *text == '-';
        if (!read_part(node, field, text + range->descends, strlen(text) - range->descends,
                       &range->step))
            return false;
    } else {
        if (!node_quantity(node, DIMENSION_NONE, -LIMIT_EXACT, LIMIT_EXACT, &number))
            return false;
        range->descends = number < 0;
        range->step = number == floor(number) ? (uint64_t)fabs(number) : 0;
    }
    return range->step > 0 || node_fail(node, "must be a whole number other than 0; change it");
}

static void settle(struct range *range, struct bounds bounds)
{
    if (!range->values) {
        range->from = range->descends ? bounds.to : bounds.from;
        range->last = (bounds.to - bounds.from) / range->step;
        range->step = range->descends ? -range->step : range->step;
    }
    range->zipf = zipf_make(fmin((double)range->last + 1, LIMIT_EXACT), range->zipf.exponent);
    /* For one value it wraps to 0, which is as good. */
    range->reciprocal = range->last < UINT32_MAX ? UINT64_MAX / ((uint64_t)range->last + 1) + 1 : 0;
}

bool range_read_members(const struct node *object, const struct key *key, uint32_t bits,
                        struct range *range)
{
    struct reading field = {key, bits};
    struct bounds bounds = {0};
    if (!keys_read(object, range_keys, range) ||
        !read_step(node_member(object, "step"), field, range))
        return false;
    if (node_has(object, "values")
            ? !read_values(node_member(object, "values"), field, &bounds, range)
            : !field_value_read(node_member(object, "from"), key, bits, &bounds.from) ||
                  !field_value_read(node_member(object, "to"), key, bits, &bounds.to))
        return false;
    if (range->values && node_has(object, "step"))
        return node_fail(node_member(object, "step"), "a list has no step; remove this");
    if (bounds.to < bounds.from && !range->descends)
        return node_fail(node_member(object, "to"),
                         "the range is empty, because \"to\" is below \"from\"; swap them, or give "
                         "a negative \"step\"");
    if (range->pick != PICK_ZIPF && node_has(object, "exponent"))
        return node_fail(node_member(object, "exponent"),
                         "only \"pick\": \"zipf\" has an exponent; add that, or remove this");
    settle(range, bounds.to < bounds.from ? (struct bounds){bounds.to, bounds.from} : bounds);
    return true;
}

bool range_read(struct node node, const struct key *key, uint32_t bits, uint128 *value,
                struct range **range)
{
    struct range read = {.step = 1};
    struct bounds bounds = {0};
    *range = NULL;
    if (json_is_object(node.json)) {
        if (!keys_known(node, range_keys, NULL) || !range_read_members(&node, key, bits, &read))
            return false;
    } else if (!json_is_string(node.json) && (!json_is_array(node.json) || key->may_be_text)) {
        return field_value_read(node, key, bits, value);
    } else {
        if (!read_values(node, (struct reading){key, bits}, &bounds, &read))
            return false;
        *value = bounds.from;
        if (!read.values && bounds.from == bounds.to)
            return true;
        settle(&read, bounds);
    }
    *range = memcpy(arena_allocate(node.arena, 1, sizeof read), &read, sizeof read);
    *value = range_value(&read, 0);
    return true;
}

bool range_is_of_ipv6(const json_t *json)
{
    if (json_is_object(json))
        json = json_object_get(json, json_object_get(json, "values") ? "values" : "from");
    const char *text = json_string_value(json_is_array(json) ? json_array_get(json, 0) : json);
    return text && text[strspn(text, " 0123456789abcdefABCDEF")] == ':';
}

uint128 range_least(const struct range *range)
{
    uint128 least = range_value(range, range->descends ? range->last : 0);
    for (size_t i = 1; range->values && i <= range->last; i++)
        least = range->values[i] < least ? range->values[i] : least;
    return least;
}

uint128 range_most(const struct range *range)
{
    uint128 most = range_value(range, range->descends ? 0 : range->last);
    for (size_t i = 0; range->values && i < range->last; i++)
        most = range->values[i] > most ? range->values[i] : most;
    return most;
}

uint128 range_draw_position(const struct range *range, const struct packet *packet)
{
    bool wide = range->last >= UINT64_MAX;
    uint64_t count = (uint64_t)range->last + 1;
    if (range->pick == PICK_BY_COPY)
        return packet->copy % (range->last + 1);
    if (range->pick == PICK_NEXT) {
        uint64_t turn = packet->ordinal + packet->copy;
        return wide ? turn : turn % count;
    }
    struct random random = random_for_packet(range->key, packet->copy, packet->ordinal);
    if (range->pick == PICK_ZIPF)
        return (uint64_t)random_zipf(&random, &range->zipf) - 1;
    uint128 bits = random_bits(&random);
    if (!wide)
        return bits * count >> 64;
    bits = bits << 64 | random_bits(&random);
    return range->last + 1 ? bits % (range->last + 1) : bits;
}
