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

bool read_address(struct node node, const struct field *field, uint128 *value)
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

bool read_mac(struct node node, UNUSED const struct field *field, uint128 *value)
{
    struct mac mac = {{0}};
    if (!node_mac(node, &mac))
        return false;
    *value = number_of(mac.bytes, MAC_BYTES);
    return true;
}

static bool read_up_to(struct node node, double most, uint128 *value)
{
    uint64_t number = 0;
    if (!node_whole(node, 0, most, &number))
        return false;
    *value = number;
    return true;
}

bool read_port(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, UINT16_MAX, value);
}

bool read_vlan(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, 4095, value);
}

bool read_pcp(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, 7, value);
}

bool read_ttl(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, UINT8_MAX, value);
}

bool read_label(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, (1 << 20) - 1, value);
}

bool read_vni(struct node node, UNUSED const struct field *field, uint128 *value)
{
    return read_up_to(node, (1 << 24) - 1, value);
}

static bool is_name(struct node node)
{
    return json_is_string(node.json) && isalpha((unsigned char)*json_string_value(node.json));
}

static bool read_named(struct node node, const char *names, const uint8_t *codes, uint128 *value)
{
    int position = 0;
    if (!node_word(node, names, &position))
        return false;
    *value = codes[position];
    return true;
}

bool read_dscp(struct node node, UNUSED const struct field *field, uint128 *value)
{
    static const char names[] = "BE DF LE EF VA CS0 CS1 CS2 CS3 CS4 CS5 CS6 CS7 "
                                "AF11 AF12 AF13 AF21 AF22 AF23 AF31 AF32 AF33 AF41 AF42 AF43";
    static const uint8_t codes[] = {0,  0,  1,  46, 44, 0,  8,  16, 24, 32, 40, 48, 56,
                                    10, 12, 14, 18, 20, 22, 26, 28, 30, 34, 36, 38};
    return is_name(node) ? read_named(node, names, codes, value) : read_up_to(node, 63, value);
}

bool read_ecn(struct node node, UNUSED const struct field *field, uint128 *value)
{
    static const uint8_t codes[] = {0, 1, 2, 3};
    return is_name(node) ? read_named(node, "Not-ECT ECT1 ECT0 CE", codes, value)
                         : read_up_to(node, 3, value);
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

bool read_tcp_flags(struct node node, uint8_t *flags)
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
    uint128 number = 0;
    if (!read_up_to(node, UINT8_MAX, &number))
        return false;
    *flags = (uint8_t)number;
    return true;
}
