/* Older LANs, and Ethernet as a switch chip or a tap shows it. */
#include "trace/pcap/envelope.h"

static bool take_addresses(struct envelope *envelope)
{
    envelope->dst = envelope_take(envelope, MAC_BYTES);
    envelope->src = envelope_take(envelope, MAC_BYTES);
    return envelope->src != NULL;
}

enum unusable open_fddi(struct envelope *envelope)
{
    const uint8_t *control = envelope_take(envelope, 1);
    if (!take_addresses(envelope))
        return UNUSABLE_TOO_SHORT;
    return (*control & 0x70) == 0x50 ? open_llc(envelope) : UNUSABLE_NO_ETHERTYPE;
}

enum unusable open_token_ring(struct envelope *envelope)
{
    const uint8_t has_route = 0x80;
    const uint8_t *control = envelope_take(envelope, 2);
    if (!take_addresses(envelope) || !envelope_peek(envelope, 1))
        return UNUSABLE_TOO_SHORT;
    if (envelope->src[0] & has_route)
        envelope->at += envelope->bytes[envelope->at] & 0x1fU;
    envelope->src = memcpy(envelope->own_src, envelope->src, MAC_BYTES);
    envelope->own_src[0] &= (uint8_t)~has_route;
    return control[1] >> 6 == 1 ? open_llc(envelope) : UNUSABLE_NO_ETHERTYPE;
}

/* From its protocol on: RFC 1051's has nothing more, and RFC 1201's a fragment's number. */
enum unusable open_arcnet(struct envelope *envelope)
{
    enum {
        ARCNET_IPV6 = 0xc4,
        ARCNET_IPV4 = 0xd4,
        ARCNET_OLD_IPV4 = 0xf0,
        PADDED = 0xff
    };
    const uint8_t *header = envelope_peek(envelope, 8);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    if (header[0] == ARCNET_OLD_IPV4) {
        envelope->at++;
        return open_ip(envelope);
    }
    if (header[0] != ARCNET_IPV4 && header[0] != ARCNET_IPV6)
        return UNUSABLE_NO_ETHERTYPE;
    envelope->at += header[1] == PADDED ? 8 : 4;
    return envelope->bytes[envelope->at - 3] == 0 ? open_ip(envelope) : UNUSABLE_LONE_FRAGMENT;
}

/* Gives a switch's tag, which stands between the addresses and the type; or NULL. */
static const uint8_t *take_tagged_header(struct envelope *envelope, uint32_t bytes)
{
    const uint8_t *tag = take_addresses(envelope) ? envelope_take(envelope, bytes + 2) : NULL;
    envelope->type = tag ? get16(tag + bytes) : 0;
    return tag;
}

enum unusable open_broadcom_tag(struct envelope *envelope)
{
    return take_tagged_header(envelope, 4) ? USABLE : UNUSABLE_TOO_SHORT;
}

/* Marvell's tag takes the place of a frame's VLAN tag, which is put back. */
static enum unusable open_marvell_tag(struct envelope *envelope, uint32_t bytes)
{
    const uint8_t was_tagged = 0x20;
    const uint8_t *tag = take_tagged_header(envelope, bytes);
    if (!tag)
        return UNUSABLE_TOO_SHORT;
    tag += bytes - 4;
    if (tag[0] & was_tagged)
        envelope->tag =
            (uint32_t)TYPE_VLAN << 16 | (get16(tag + 2) & 0xefffU) | (tag[1] & 1U) << 12;
    return USABLE;
}

enum unusable open_dsa_tag(struct envelope *envelope)
{
    return open_marvell_tag(envelope, 4);
}

enum unusable open_edsa_tag(struct envelope *envelope)
{
    return open_marvell_tag(envelope, 8);
}

/* IEEE 802.3br. A piece of a preempted frame lacks its start, or its FCS. */
enum unusable open_preamble(struct envelope *envelope)
{
    const uint8_t express = 0xd5;
    const uint8_t *byte;
    while ((byte = envelope_take(envelope, 1)) && *byte == 0x55)
        continue;
    if (!byte)
        return UNUSABLE_TOO_SHORT;
    uint32_t size = envelope->size;
    if (*byte == express)
        envelope_drop_fcs(envelope);
    else
        envelope_drop_fcs_if_right(envelope);
    return envelope->size < size ? open_ethernet(envelope) : UNUSABLE_LONE_FRAGMENT;
}
