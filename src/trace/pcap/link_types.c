#include "trace/pcap/link_types.h"

#include <string.h>

#include "net/packet/wire.h"

#define HEADER_BYTES 14
#define MAC_BYTES 6
#define LARGEST_LLC_FRAME 1500

enum {
    LINK_NULL = 0,
    LINK_ETHERNET = 1,
    LINK_OLD_RAW = 12,
    LINK_OPENBSD_RAW = 14,
    LINK_RAW = 101,
    LINK_WIFI = 105,
    LINK_LOOP = 108,
    LINK_COOKED = 113,
    LINK_RADIOTAP = 127,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_COOKED_2 = 276,
};

static const struct {
    const char *name, *meaning;
} reasons[UNUSABLES] = {
    [UNUSABLE_LINK_TYPE] = {"link_type", "of a link type that cannot become Ethernet"},
    [UNUSABLE_TOO_SHORT] = {"too_short", "too short to hold their link's header"},
    [UNUSABLE_NO_ETHERTYPE] = {"no_ethertype", "of a protocol that Ethernet does not carry"},
    [UNUSABLE_WIFI_NOT_DATA] = {"wifi_not_data", "802.11 management, control or empty frames"},
    [UNUSABLE_ENCRYPTED] = {"encrypted", "encrypted 802.11 frames"},
    [UNUSABLE_CUT] = {"cut", "cut by the snapshot length"},
    [UNUSABLE_NOT_UDP] = {"not_udp", "not UDP, which is all that a socket can send"},
    [UNUSABLE_LONE_FRAGMENT] = {"lone_fragment", "fragments that do not make a whole"},
};

const char *unusable_name(enum unusable reason)
{
    return reasons[reason].name;
}

const char *unusable_meaning(enum unusable reason)
{
    return reasons[reason].meaning;
}

/* What a link's header says, and where its payload starts. A NULL address is made up. */
struct envelope {
    const uint8_t *dst, *src;
    uint32_t type, header_bytes, trailer_bytes;
};

static uint32_t little32(const uint8_t *at)
{
    return (uint32_t)at[3] << 24 | (uint32_t)at[2] << 16 | (uint32_t)at[1] << 8 | at[0];
}

/* The IP version is surer than a loopback header, whose numbers differ between systems. */
static enum unusable open_ip(const struct capture_record *record, uint32_t at,
                             struct envelope *envelope)
{
    if (record->length <= at)
        return UNUSABLE_TOO_SHORT;
    int version = record->bytes[at] >> 4;
    *envelope = (struct envelope){.type = version == 4 ? 0x0800 : 0x86dd, .header_bytes = at};
    return version == 4 || version == 6 ? USABLE : UNUSABLE_NO_ETHERTYPE;
}

static enum unusable open_cooked(const struct capture_record *record, bool second,
                                 struct envelope *envelope)
{
    static const uint8_t everyone[MAC_BYTES] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
    static const uint8_t nobody[MAC_BYTES] = {0};
    const uint32_t broadcast = 1;
    const uint32_t llc = 4;
    const uint8_t *header = record->bytes;
    envelope->header_bytes = second ? 20 : 16;
    if (record->length < envelope->header_bytes)
        return UNUSABLE_TOO_SHORT;
    const uint8_t *address = header + (second ? 12 : 6);
    envelope->src =
        address[-1] == MAC_BYTES && memcmp(address, nobody, MAC_BYTES) != 0 ? address : NULL;
    envelope->dst = header[second ? 10 : 1] == broadcast ? everyone : NULL;
    envelope->type = get16(header + (second ? 0 : 14));
    if (envelope->type != llc)
        return envelope->type >= 0x600 ? USABLE : UNUSABLE_NO_ETHERTYPE;
    envelope->type = record->size - envelope->header_bytes; /* 802.3 has a length there */
    return envelope->type <= LARGEST_LLC_FRAME ? USABLE : UNUSABLE_NO_ETHERTYPE;
}

static enum unusable open_wifi(const struct capture_record *record, uint32_t at, bool is_padded,
                               struct envelope *envelope)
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
    const uint8_t *header = record->bytes + at;
    if (record->length < at + 2)
        return UNUSABLE_TOO_SHORT;
    if ((header[0] & KIND_MASK) != KIND_DATA)
        return UNUSABLE_WIFI_NOT_DATA;
    if (header[1] & PROTECTED)
        return UNUSABLE_ENCRYPTED;
    int direction = header[1] & (TO_DS | FROM_DS);
    uint32_t qos_at = direction == (TO_DS | FROM_DS) ? 30 : 24;
    uint32_t length = qos_at + (header[0] & HAS_QOS ? (header[1] & HAS_HT_CONTROL ? 6 : 2) : 0);
    length = is_padded ? (length + 3) / 4 * 4 : length;
    if (record->length < at + length + SNAP_BYTES)
        return UNUSABLE_TOO_SHORT;
    if (header[1] & MORE_FRAGMENTS || header[22] & 0x0f)
        return UNUSABLE_LONE_FRAGMENT;
    if ((header[0] & HAS_QOS && header[qos_at] & IS_AGGREGATE) ||
        memcmp(header + length, "\xaa\xaa\x03\0\0", 5) != 0)
        return UNUSABLE_NO_ETHERTYPE;
    envelope->dst = header + (direction & TO_DS ? 16 : 4);
    envelope->src = header + (direction == FROM_DS ? 16 : direction & FROM_DS ? 24 : 10);
    envelope->type = get16(header + length + 6);
    envelope->header_bytes = at + length + SNAP_BYTES;
    return USABLE;
}

static enum unusable open_radiotap(const struct capture_record *record, struct envelope *envelope)
{
    enum {
        HAS_TIMER = 1,
        HAS_FLAGS = 2,
        ENDS_IN_FCS = 0x10,
        IS_PADDED = 0x20
    };
    const uint8_t *header = record->bytes;
    uint32_t length = record->length >= 8 ? little32(header) >> 16 : 0;
    if (length < 8 || length > record->length)
        return UNUSABLE_TOO_SHORT;
    uint32_t at = 8;
    while (header[at - 1] & 0x80 && at + 4 <= length) /* more words of the bitmap */
        at += 4;
    if (header[4] & HAS_TIMER)
        at = (at + 7) / 8 * 8 + 8;
    uint8_t flags = header[4] & HAS_FLAGS && at < length ? header[at] : 0;
    envelope->trailer_bytes = flags & ENDS_IN_FCS ? 4 : 0;
    return open_wifi(record, length, flags & IS_PADDED, envelope);
}

static enum unusable open_envelope(const struct capture_record *record, struct envelope *envelope)
{
    switch (record->link_type) {
    case LINK_NULL:
    case LINK_LOOP:
        return open_ip(record, 4, envelope);
    case LINK_OLD_RAW:
    case LINK_OPENBSD_RAW:
    case LINK_RAW:
    case LINK_IPV4:
    case LINK_IPV6:
        return open_ip(record, 0, envelope);
    case LINK_COOKED:
    case LINK_COOKED_2:
        return open_cooked(record, record->link_type == LINK_COOKED_2, envelope);
    case LINK_WIFI:
        return open_wifi(record, 0, false, envelope);
    case LINK_RADIOTAP:
        return open_radiotap(record, envelope);
    default:
        return UNUSABLE_LINK_TYPE;
    }
}

enum unusable link_to_ethernet(const struct capture_record *record, struct ethernet_frame *frame)
{
    if (record->link_type == LINK_ETHERNET) {
        /* Apart, or the compiler loads both lengths at once, which stalls on their stores. */
        frame->length = record->length;
        memcpy(frame->bytes, record->bytes, record->length);
        frame->size = record->size;
        return frame->length >= HEADER_BYTES ? USABLE : UNUSABLE_TOO_SHORT;
    }
    struct envelope envelope = {0};
    enum unusable reason = open_envelope(record, &envelope);
    if (reason || record->size < envelope.header_bytes + envelope.trailer_bytes)
        return reason ? reason : UNUSABLE_TOO_SHORT;
    frame->size = HEADER_BYTES + record->size - envelope.header_bytes - envelope.trailer_bytes;
    frame->length = HEADER_BYTES + record->length - envelope.header_bytes;
    frame->length = frame->length < frame->size ? frame->length : frame->size;
    memcpy(frame->bytes, envelope.dst ? envelope.dst : (const uint8_t[]){2, 0, 0, 0, 0, 2},
           MAC_BYTES);
    memcpy(frame->bytes + MAC_BYTES,
           envelope.src ? envelope.src : (const uint8_t[]){2, 0, 0, 0, 0, 1}, MAC_BYTES);
    frame->bytes[12] = (uint8_t)(envelope.type >> 8);
    frame->bytes[13] = (uint8_t)envelope.type;
    memcpy(frame->bytes + HEADER_BYTES, record->bytes + envelope.header_bytes,
           frame->length - HEADER_BYTES);
    return USABLE;
}
