#include "net/packet/field_values.h"

#include <ctype.h>
#include <stdio.h>

#include "net/packet/address.h"
#include "util/text.h"

static uint128 number_of(const uint8_t *bytes, size_t length)
{
    uint128 value = 0;
    for (size_t i = 0; i < length; i++)
        value = value << 8 | bytes[i];
    return value;
}

static bool read_address(struct node node, const struct field *field, uint128 *value)
{
    struct address address = {0};
    if (!node_address(node, &address))
        return false;
    if (address_length(&address) != field->bytes)
        return node_fail(
            node, "IPv4 and IPv6 addresses are mixed; give \"src\" and \"dst\" the same version");
    *value = number_of(address.bytes, field->bytes);
    return true;
}

static bool read_mac(struct node node, uint128 *value)
{
    struct mac mac = {{0}};
    if (!node_mac(node, &mac))
        return false;
    *value = number_of(mac.bytes, MAC_BYTES);
    return true;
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
        return key->type == KEY_MAC ? read_mac(node, value) : read_address(node, field, value);
    uint64_t number = 0;
    int position = 0;
    if (!key->words || !is_name(node)) {
        if (!key_read_value(node, key, &number))
            return false;
    } else if (node_word(node, key->words, &position)) {
        number = strcmp(key->words, DSCP_NAMES) == 0 ? dscp_codes[position] : (uint64_t)position;
    } else {
        return false;
    }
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
