#include "net/packet/range.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>

#include "net/packet/address.h"
#include "util/text.h"

static bool read_address(struct node node, bool is_mac, size_t length, uint128 *value)
{
    struct address address = {0};
    struct mac mac = {{0}};
    if (is_mac ? !node_mac(node, &mac) : !node_address(node, &address))
        return false;
    *value = get_number(is_mac ? mac.bytes : address.bytes, length);
    return is_mac || address_length(&address) == length ||
           node_fail(
               node,
               "IPv4 and IPv6 addresses are mixed; give \"src\" and \"dst\" the same version");
}

static bool is_name(struct node node)
{
    return json_is_string(node.json) && isalpha((unsigned char)*json_string_value(node.json));
}

bool field_value_read(struct node node, const struct key *key, const struct field *field,
                      uint128 *value)
{
    static const uint8_t dscp_codes[] = {0,  0,  1,  46, 44, 0,  8,  16, 24, 32, 40, 48, 56,
                                         10, 12, 14, 18, 20, 22, 26, 28, 30, 34, 36, 38};
    if (key->type != KEY_WHOLE)
        return read_address(node, key->type == KEY_MAC, field->bytes, value);
    uint64_t number = 0;
    int position = 0;
    bool is_named = key->words && is_name(node);
    if (is_named ? !node_word(node, key->words, &position) : !key_read_value(node, key, &number))
        return false;
    if (is_named)
        number = strcmp(key->words, DSCP_NAMES) == 0 ? dscp_codes[position] : (uint64_t)position;
    *value = number;
    return true;
}

static bool add_named_flags(struct node node, uint8_t *flags)
{
    static const char names[] = "FIN SYN RST PSH ACK URG ECE CWR";
    static const char separators[] = ",|+- ";
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    while (*(text += strspn(text, separators))) {
        char name[16];
        size_t length = strcspn(text, separators);
        snprintf(name, sizeof name, "%.*s", (int)length, text);
        text += length;
        int bit = words_find_any_case(names, name);
        if (bit < 0) {
            char advice[128];
            words_suggest(names, name, advice, sizeof advice);
            return node_fail(node, "unknown TCP flag \"%s\"; %s", name, advice);
        }
        *flags |= (uint8_t)(1 << bit);
    }
    return true;
}

bool read_tcp_flags(struct node node, const struct key *key, uint8_t *flags)
{
    if (!node.json)
        return true;
    *flags = 0;
    if (json_is_array(node.json)) {
        for (size_t i = 0; i < json_array_size(node.json); i++)
            if (!add_named_flags(node_item(&node, i), flags))
                return false;
        return true;
    }
    if (is_name(node))
        return add_named_flags(node, flags);
    uint64_t number = 0;
    if (!key_read_value(node, key, &number))
        return false;
    *flags = (uint8_t)number;
    return true;
}

const struct key range_keys[] = {
    {"from", KEY_ANYTHING, REQUIRED, .help = "the first value"},
    {"to", KEY_ANYTHING, REQUIRED, .help = "the last value"},
    {"pick", KEY_WORD, AT(range, pick), .words = "next random zipf",
     .help = "how each packet gets one"},
    {"exponent", KEY_NUMBER, AT(range, zipf.exponent), DEFAULT(1), RANGE(0, 100),
     .help = "for zipf"},
    {0},
};

bool range_parse(struct node node, const struct key *key, struct range *range)
{
    uint128 to = 0;
    if (!keys_parse(node, range_keys, range) ||
        !field_value_read(node_member(&node, "from"), key, &range->field, &range->from) ||
        !field_value_read(node_member(&node, "to"), key, &range->field, &to))
        return false;
    if (to < range->from)
        return node_fail(node_member(&node, "to"),
                         "the range is empty, because \"to\" is below \"from\"; swap them");
    if (range->pick != PICK_ZIPF && node_has(&node, "exponent"))
        return node_fail(node_member(&node, "exponent"),
                         "only \"pick\": \"zipf\" has an exponent; add that, or remove this");
    range->last_step = to - range->from;
    range->zipf = zipf_make(fmin((double)range->last_step + 1, LIMIT_EXACT), range->zipf.exponent);
    return true;
}

uint64_t field_put(const struct field *field, uint8_t *frame, uint128 value)
{
    uint64_t sum = 0;
    value <<= field->shift;
    for (int at = field->offset + field->bytes - 2; at >= field->offset; at -= 2, value >>= 16) {
        put16(frame + at, get16(frame + at) | (uint16_t)value);
        sum += (uint16_t)value;
    }
    return sum;
}

static uint128 draw_step(const struct range *range, const struct packet *packet)
{
    bool wide = range->last_step >= UINT64_MAX;
    uint64_t steps = (uint64_t)range->last_step + 1;
    if (range->pick == PICK_NEXT) {
        /* Copies start apart, so that they do not all hit one value together. */
        uint64_t turn = packet->ordinal + packet->copy;
        return wide ? turn : turn % steps;
    }
    struct random random = random_for_packet(range->key, packet->copy, packet->ordinal);
    if (range->pick == PICK_ZIPF)
        return (uint64_t)random_zipf(&random, &range->zipf) - 1;
    uint128 bits = random_bits(&random);
    if (!wide)
        return bits * steps >> 64;
    bits = bits << 64 | random_bits(&random);
    return range->last_step + 1 ? bits % (range->last_step + 1) : bits;
}

struct sums ranges_write(const struct range *ranges, const struct packet *packet, uint8_t *frame)
{
    struct sums sums = {0};
    for (const struct range *range = ranges; range; range = range->next) {
        uint64_t sum = field_put(&range->field, frame, range->from + draw_step(range, packet));
        sums.ip += range->field.in_ip_sum ? sum : 0;
        sums.transport += range->field.in_transport_sum ? sum : 0;
    }
    return sums;
}
