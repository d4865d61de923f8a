/* 802.11, and the headers that radios put before it. */
#include "trace/pcap/envelope.h"

/* An A-MSDU: each part has two addresses and a length, and is padded to four bytes. */
static enum unusable open_aggregate(struct envelope *envelope)
{
    for (const uint8_t *header; (header = envelope_take(envelope, ETHERNET_BYTES));) {
        uint32_t bytes = get16(header + 2 * MAC_BYTES);
        uint32_t next = envelope->at + bytes + (4 - (ETHERNET_BYTES + bytes) % 4) % 4;
        if (envelope->parts++ < envelope->part) {
            envelope->at = next;
            continue;
        }
        envelope->parts += next + ETHERNET_BYTES <= envelope->length;
        envelope->dst = header;
        envelope->src = header + MAC_BYTES;
        envelope_end_at(envelope, envelope->at + bytes);
        return open_llc(envelope);
    }
    return UNUSABLE_TOO_SHORT;
}

static void pass_mesh_control(struct envelope *envelope)
{
    const uint8_t *mesh = envelope_peek(envelope, 6 + 2 * MAC_BYTES);
    if (!mesh || mesh[0] > 2) /* the number of its addresses, where LLC would have 0xaa */
        return;
    envelope->at += 6U + MAC_BYTES * mesh[0];
    envelope->dst = mesh[0] == 2 ? mesh + 6 : envelope->dst;
    envelope->src = mesh[0] > 0 ? mesh + MAC_BYTES * mesh[0] : envelope->src;
}

static enum unusable open_data(struct envelope *envelope, bool is_padded)
{
    enum {
        TO_DS = 1,
        FROM_DS = 2,
        MORE_FRAGMENTS = 4,
        PROTECTED = 0x40,
        HAS_HT_CONTROL = 0x80
    };
    enum {
        KIND_MASK = 0x4f,
        KIND_DATA = 0x08,
        HAS_QOS = 0x80,
        IS_AGGREGATE = 0x80,
        SNAP_BYTES = 8
    };
    const uint8_t *header = envelope_peek(envelope, 2);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    if ((header[0] & KIND_MASK) != KIND_DATA)
        return UNUSABLE_WIFI_NOT_DATA;
    if (header[1] & PROTECTED)
        return UNUSABLE_ENCRYPTED;
    int direction = header[1] & (TO_DS | FROM_DS);
    bool has_qos = header[0] & HAS_QOS;
    uint32_t qos_at = direction == (TO_DS | FROM_DS) ? 30 : 24;
    uint32_t length = qos_at + (has_qos ? (header[1] & HAS_HT_CONTROL ? 6 : 2) : 0);
    envelope->at += is_padded ? (length + 3) / 4 * 4 : length;
    if (!envelope_peek(envelope, SNAP_BYTES))
        return UNUSABLE_TOO_SHORT;
    if (header[1] & MORE_FRAGMENTS || header[22] & 0x0f)
        return UNUSABLE_LONE_FRAGMENT;
    if (has_qos && header[qos_at] & IS_AGGREGATE)
        return open_aggregate(envelope);
    envelope->dst = header + (direction & TO_DS ? 16 : 4);
    envelope->src = header + (direction == FROM_DS ? 16 : direction & FROM_DS ? 24 : 10);
    if (has_qos && direction & FROM_DS && header[qos_at + 1] & 1)
        pass_mesh_control(envelope);
    return open_llc(envelope);
}

enum unusable open_wifi(struct envelope *envelope)
{
    envelope_drop_fcs_if_right(envelope);
    return open_data(envelope, false);
}

enum unusable open_radiotap(struct envelope *envelope)
{
    enum {
        HAS_TIMER = 1,
        HAS_FLAGS = 2,
        ENDS_IN_FCS = 0x10,
        IS_PADDED = 0x20,
        HAS_BAD_FCS = 0x40
    };
    const uint8_t *header = envelope_peek(envelope, 8);
    uint32_t length = header ? little16(header + 2) : 0;
    if (length < 8 || !envelope_take(envelope, length))
        return UNUSABLE_TOO_SHORT;
    uint32_t at = 8;
    while (header[at - 1] & 0x80 && at + 4 <= length) /* more words of the bitmap */
        at += 4;
    if (header[4] & HAS_TIMER)
        at = (at + 7) / 8 * 8 + 8;
    uint8_t flags = header[4] & HAS_FLAGS && at < length ? header[at] : 0;
    if (flags & HAS_BAD_FCS)
        return UNUSABLE_BAD_FCS;
    if (flags & ENDS_IN_FCS)
        envelope_drop_fcs(envelope);
    return open_data(envelope, flags & IS_PADDED);
}

/* Prism's header and AVS's both have their length second, in one byte order or the other. */
enum unusable open_prism(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 8);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->at += get16(header + 4) == 0 ? get16(header + 6) : little16(header + 4);
    return open_wifi(envelope);
}
