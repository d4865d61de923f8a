#include "net/packet/field.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "net/packet/address.h"
#include "util/text.h"

const uint16_t dscp_codes[] = {0,  0,  1,  46, 44, 0,  8,  16, 24, 32, 40, 48, 56,
                               10, 12, 14, 18, 20, 22, 26, 28, 30, 34, 36, 38};

uint128 field_get(struct field field, const uint8_t *frame)
{
    return get_number(frame + field.offset, field.bytes) >> field.shift & field_most(field);
}

void field_set(struct field field, uint8_t *frame, uint128 value)
{
    uint128 kept = ~(field_most(field) << field.shift);
    put_number(frame + field.offset, field.bytes,
               (get_number(frame + field.offset, field.bytes) & kept) | (value & field_most(field))
                                                                            << field.shift);
}

static bool read_address(struct node node, bool is_mac, uint32_t bits, uint128 *value)
{
    struct address address = {0};
    struct mac mac = {{0}};
    if (is_mac ? !node_mac(node, &mac) : !node_address(node, &address))
        return false;
    *value = get_number(is_mac ? mac.bytes : address.bytes, bits / 8);
    return is_mac || address_length(&address) == bits / 8 ||
           node_fail(
               node,
               "IPv4 and IPv6 addresses are mixed; give this header's all the same version, IPv%d",
               bits == 32 ? 4 : 6);
}

static bool is_name(struct node node)
{
    return json_is_string(node.json) && isalpha((unsigned char)*json_string_value(node.json));
}

static bool add_named_flags(struct node node, uint128 *flags)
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
        *flags |= 1U << bit;
    }
    return true;
}

static bool read_named_flags(struct node node, uint128 *flags)
{
    *flags = 0;
    if (json_is_number(json_array_get(node.json, 0)))
        return node_fail(node, "a list of tcp_flags names one packet's flags; to vary them, write "
                               "{\"values\": [...]}");
    for (size_t i = 0; i < json_array_size(node.json); i++)
        if (!add_named_flags(node_item(&node, i), flags))
            return false;
    return json_is_array(node.json) || add_named_flags(node, flags);
}

static bool read_bit(struct node node, uint128 *value)
{
    uint64_t number = 0;
    bool is_set = false;
    if (json_is_number(node.json) ? !node_whole(node, 0, 1, &number) : !node_flag(node, &is_set))
        return false;
    *value = number || is_set;
    return true;
}

bool field_value_read(struct node node, const struct key *key, uint32_t bits, uint128 *value)
{
    if (key->type == KEY_BOOL)
        return read_bit(node, value);
    if (key->type != KEY_WHOLE)
        return read_address(node, key->type == KEY_MAC, bits, value);
    if (key->may_be_text && (is_name(node) || json_is_array(node.json)))
        return read_named_flags(node, value);
    uint64_t number = 0;
    int position = 0;
    bool is_named = key->words && is_name(node);
    if (is_named ? !node_word(node, key->words, &position) : !key_read_value(node, key, &number))
        return false;
    if (is_named)
        number = key->codes ? key->codes[position] : (uint32_t)position;
    *value = number;
    return true;
}

bool node_hex(struct node node, const uint8_t **bytes, size_t *length)
{
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    uint8_t *read = arena_allocate(node.arena, strlen(text) / 2 + 1, 1);
    size_t digits = 0;
    for (const char *at = text + (strncasecmp(text, "0x", 2) == 0 ? 2 : 0); *at; at++) {
        int c = tolower((unsigned char)*at);
        if (isspace(c) || c == ':' || c == '-')
            continue;
        if (!isxdigit(c))
            return node_fail(node, "character %td is not a hex digit; write bytes as \"12 ab ff\"",
                             at - text + 1);
        uint8_t *byte = &read[digits++ / 2];
        *byte = (uint8_t)(*byte << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10));
    }
    *bytes = read;
    *length = digits / 2;
    return (digits > 0 && digits % 2 == 0) ||
           node_fail(node, "has %zu hex digits; give two for each byte", digits);
}
