#include "net/packet/address.h"

#include <arpa/inet.h>
#include <ctype.h>

struct address address_from_bytes(int family, const void *bytes)
{
    struct address address = {.family = family};
    memcpy(address.bytes, bytes, address_length(&address));
    return address;
}

bool address_parse(const char *text, struct address *address)
{
    *address = (struct address){.family = strchr(text, ':') ? AF_INET6 : AF_INET};
    return inet_pton(address->family, text, address->bytes) == 1;
}

struct address_text address_format(const struct address *address)
{
    struct address_text result = {""};
    inet_ntop(address->family, address->bytes, result.text, sizeof result.text);
    return result;
}

bool address_group_mac(const struct address *address, struct mac *mac)
{
    if (address->family != AF_UNSPEC && is_multicast(address->bytes, address_length(address)))
        write_multicast_mac(address->bytes, address_length(address), mac->bytes);
    else if (address->family == AF_INET && get32(address->bytes) == UINT32_MAX)
        memset(mac->bytes, 0xff, MAC_BYTES);
    else
        return false;
    return true;
}

bool node_address(struct node node, struct address *address)
{
    const char *text = NULL;
    if (!node_text(node, &text))
        return false;
    if (text && !address_parse(text, address))
        return node_fail(node,
                         "\"%.60s\" is not an IP address; write one such as 198.19.0.1 or "
                         "2001:db8::1, with no prefix length or port",
                         text);
    return true;
}

bool mac_parse(const char *text, struct mac *mac)
{
    int digits = 0;
    *mac = (struct mac){{0}};
    for (; *text; text++) {
        int c = tolower((unsigned char)*text);
        if (strchr(":-.", c) && digits % 2 == 0)
            continue;
        if (!isxdigit(c) || digits == 2 * MAC_BYTES)
            return false;
        uint8_t *byte = &mac->bytes[digits++ / 2];
        *byte = (uint8_t)(*byte << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10));
    }
    return digits == 2 * MAC_BYTES;
}

bool node_mac(struct node node, struct mac *mac)
{
    const char *text = NULL;
    if (!node_text(node, &text))
        return false;
    if (text && !mac_parse(text, mac))
        return node_fail(
            node, "\"%.60s\" is not a MAC address; write one such as 02:00:00:00:00:01", text);
    return true;
}
