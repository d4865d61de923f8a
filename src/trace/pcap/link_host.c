/* Headers that were on no wire: a kernel, a firewall or a capture card made them. */
#include "trace/pcap/envelope.h"

/* Linux's own numbers, for the two forms of its header. */
static enum unusable open_linux(struct envelope *envelope, uint32_t hardware, uint8_t recipient,
                                const uint8_t *address)
{
    static const uint8_t everyone[MAC_BYTES] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
    static const uint8_t nobody[MAC_BYTES] = {0};
    enum {
        BROADCAST = 1,
        LLC = 4,
        HARDWARE_FRAME_RELAY = 770,
        HARDWARE_RADIOTAP = 803
    };
    if (hardware == HARDWARE_RADIOTAP)
        return open_radiotap(envelope);
    if (hardware == HARDWARE_FRAME_RELAY && envelope->type < ETH_P_802_3_MIN)
        return open_frame_relay(envelope);
    envelope->src =
        address[-1] == MAC_BYTES && memcmp(address, nobody, MAC_BYTES) != 0 ? address : NULL;
    envelope->dst = recipient == BROADCAST ? everyone : NULL;
    if (envelope->type != LLC)
        return envelope->type >= ETH_P_802_3_MIN ? USABLE : UNUSABLE_NO_ETHERTYPE;
    envelope->type = envelope->size - envelope->at; /* 802.3 has a length there */
    return envelope->type <= LARGEST_LLC_FRAME ? USABLE : UNUSABLE_NO_ETHERTYPE;
}

enum unusable open_cooked(struct envelope *envelope)
{
    const uint8_t *header = envelope_take(envelope, 16);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->type = get16(header + 14);
    return open_linux(envelope, get16(header + 2), header[1], header + 6);
}

enum unusable open_cooked_2(struct envelope *envelope)
{
    const uint8_t *header = envelope_take(envelope, 20);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->type = get16(header);
    return open_linux(envelope, get16(header + 8), header[10], header + 12);
}

enum unusable open_nflog(struct envelope *envelope)
{
    enum {
        PACKET_HEADER = 1,
        SENDER = 8,
        PAYLOAD = 9,
        LINK_HEADER = 16
    };
    envelope->at += 4;
    for (const uint8_t *item; (item = envelope_take(envelope, 4));) {
        /* They are in their writer's byte order, which a small type gives away. */
        bool is_big = (item[2] & 0x3f) == 0;
        uint32_t type = item[is_big ? 3 : 2];
        uint32_t bytes = is_big ? get16(item) : little16(item);
        if (bytes < 4)
            break;
        bytes -= 4;
        if (type == PAYLOAD) {
            envelope_end_at(envelope, envelope->at + bytes);
            return envelope->type >= ETH_P_802_3_MIN ? USABLE : open_ip(envelope);
        }
        const uint8_t *value = envelope_peek(envelope, bytes);
        envelope->at += (bytes + 3) / 4 * 4;
        if (value && type == PACKET_HEADER && bytes >= 2)
            envelope->type = get16(value);
        if (value && type == SENDER && bytes >= 4 + MAC_BYTES && get16(value) == MAC_BYTES)
            envelope->src = value + 4;
        if (value && type == LINK_HEADER && bytes == ETHERNET_BYTES) {
            envelope->dst = value;
            envelope->src = value + MAC_BYTES;
        }
    }
    return UNUSABLE_TOO_SHORT;
}

enum unusable open_pflog(struct envelope *envelope)
{
    const uint8_t *length = envelope_peek(envelope, 1);
    if (!length)
        return UNUSABLE_TOO_SHORT;
    envelope->at += (*length + 3U) / 4 * 4;
    return open_ip(envelope);
}

enum unusable open_erf(struct envelope *envelope)
{
    enum {
        MORE = 0x80,
        /* Sets of its types. Most have forms with a colour or a hash. */
        SERIAL = 1 << 1 | 1 << 10 | 1 << 15 | 1 << 19,
        ETHERNET = 1 << 2 | 1 << 11 | 1 << 16 | 1 << 20,
        AAL5 = 1 << 4,
        BARE_IP = 1 << 22 | 1 << 23
    };
    const uint8_t *header = envelope_take(envelope, 16);
    const uint8_t *more = header ? header + 8 : NULL;
    while (more && *more & MORE)
        more = envelope_take(envelope, 8);
    if (!more)
        return UNUSABLE_TOO_SHORT;
    uint32_t type = (header[8] & ~MORE) < 32 ? 1U << (header[8] & ~MORE) : 0;
    envelope->at += type & ETHERNET ? 2 : type & AAL5 ? 4 : 0;
    /* Only this header knows the length on the wire, and the record may be padded past it. */
    envelope->size = envelope->at + get16(header + 14);
    envelope_end_at(envelope, envelope->size);
    if (type & ETHERNET && envelope->length < envelope->size)
        envelope_drop_fcs(envelope);
    else
        envelope_drop_fcs_if_right(envelope);
    if (type & (ETHERNET | SERIAL))
        return type & ETHERNET ? open_ethernet(envelope) : open_ppp(envelope);
    return type & AAL5      ? open_llc(envelope)
           : type & BARE_IP ? open_ip(envelope)
                            : UNUSABLE_LINK_TYPE;
}
