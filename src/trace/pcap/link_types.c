#include "trace/pcap/link_types.h"

#include <zlib.h>

#include "trace/pcap/envelope.h"

#define LINK_ETHERNET 1

static const struct {
    const char *name, *meaning;
} reasons[UNUSABLES] = {
    [UNUSABLE_LINK_TYPE] = {"link_type", "of a link type that cannot become Ethernet"},
    [UNUSABLE_TOO_SHORT] = {"too_short", "too short to hold their link's header"},
    [UNUSABLE_NO_ETHERTYPE] = {"no_ethertype", "of a protocol that Ethernet does not carry"},
    [UNUSABLE_WIFI_NOT_DATA] = {"wifi_not_data", "802.11 management, control or empty frames"},
    [UNUSABLE_ENCRYPTED] = {"encrypted", "encrypted 802.11 frames"},
    [UNUSABLE_BAD_FCS] = {"bad_fcs", "802.11 frames that the radio received damaged"},
    [UNUSABLE_CUT] = {"cut", "cut by the snapshot length"},
    [UNUSABLE_NOT_UDP] = {"not_udp", "not UDP, which is all that a socket can send"},
    [UNUSABLE_LONE_FRAGMENT] = {"lone_fragment", "fragments that do not make a whole"},
    [UNUSABLE_NOT_TCP_OR_UDP] = {"not_tcp_or_udp", "not TCP or UDP, so no part of a conversation"},
    [UNUSABLE_NOT_UNICAST] = {"not_unicast", "not from one host to one other"},
    [UNUSABLE_BAD_HEADER] = {"bad_header", "with a TCP or UDP header that is cut or damaged"},
    [UNUSABLE_EMPTY_DATAGRAM] = {"empty_datagram", "UDP without payload"},
    [UNUSABLE_UNASKED] = {"unasked", "a server's UDP, before any from its client"},
};

const char *unusable_name(enum unusable reason)
{
    return reasons[reason].name;
}

const char *unusable_meaning(enum unusable reason)
{
    return reasons[reason].meaning;
}

void envelope_drop_fcs_if_right(struct envelope *envelope)
{
    if (envelope->length < envelope->size || !envelope_peek(envelope, 4))
        return;
    uint32_t end = envelope->size - 4;
    if (crc32(0, envelope->bytes + envelope->at, end - envelope->at) ==
        little32(envelope->bytes + end))
        envelope_drop_fcs(envelope);
}

/* The IP version is surer than a header's address family, whose numbers differ between systems. */
enum unusable open_ip(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 1);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->type = *header >> 4 == 4 ? TYPE_IPV4 : TYPE_IPV6;
    return *header >> 4 == 4 || *header >> 4 == 6 ? USABLE : UNUSABLE_NO_ETHERTYPE;
}

enum unusable open_ethernet(struct envelope *envelope)
{
    const uint8_t *header = envelope_take(envelope, ETHERNET_BYTES);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->dst = header;
    envelope->src = header + MAC_BYTES;
    envelope->type = get16(header + 2 * MAC_BYTES);
    return USABLE;
}

enum unusable open_snap(struct envelope *envelope, uint32_t padding)
{
    enum {
        IEEE_802_1H = 0x0000f8,
        IEEE_802_1 = 0x0080c2,
        BRIDGED_WITH_FCS = 1,
        BRIDGED = 7
    };
    const uint8_t *header = envelope_take(envelope, 5);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->type = get16(header + 3);
    uint32_t owner = get32(header) >> 8;
    if (owner == 0 || owner == IEEE_802_1H)
        return envelope->type >= ETH_P_802_3_MIN ? USABLE : UNUSABLE_NO_ETHERTYPE;
    if (owner != IEEE_802_1 || (envelope->type != BRIDGED && envelope->type != BRIDGED_WITH_FCS))
        return UNUSABLE_NO_ETHERTYPE;
    if (envelope->type == BRIDGED_WITH_FCS)
        envelope_drop_fcs(envelope);
    envelope->at += padding;
    return open_ethernet(envelope);
}

enum unusable open_llc(struct envelope *envelope)
{
    const uint8_t *header = envelope_take(envelope, 3);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    if (memcmp(header, "\x06\x06\x03", 3) == 0)
        return open_ip(envelope);
    return memcmp(header, "\xaa\xaa\x03", 3) == 0 ? open_snap(envelope, 2) : UNUSABLE_NO_ETHERTYPE;
}

/* ATM's circuits carry LLC, or are set up for IP alone. */
static enum unusable open_llc_or_ip(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 1);
    return header && *header == 0xaa ? open_llc(envelope) : open_ip(envelope);
}

static enum unusable open_type(struct envelope *envelope)
{
    const uint8_t *header = envelope_take(envelope, 2);
    envelope->type = header ? get16(header) : 0;
    return !header                             ? UNUSABLE_TOO_SHORT
           : envelope->type >= ETH_P_802_3_MIN ? USABLE
                                               : UNUSABLE_NO_ETHERTYPE;
}

static enum unusable open_infiniband(struct envelope *envelope)
{
    enum unusable reason = open_type(envelope);
    envelope->at += 2;
    return reason;
}

static enum unusable open_mpls(struct envelope *envelope)
{
    envelope->type = TYPE_MPLS;
    return USABLE;
}

static enum unusable open_with_fcs(struct envelope *envelope)
{
    envelope_drop_fcs(envelope);
    return open_ethernet(envelope);
}

static enum unusable open_link(struct envelope *envelope, uint32_t link_type);

/* PPI and PKTAP give their own length, and the link type of what follows. */
static enum unusable open_wrapped(struct envelope *envelope, uint32_t length, uint32_t link_type)
{
    if (envelope->at > 0) /* neither is ever inside the other */
        return UNUSABLE_LINK_TYPE;
    return length >= 8 && envelope_take(envelope, length) ? open_link(envelope, link_type)
                                                          : UNUSABLE_TOO_SHORT;
}

static enum unusable open_ppi(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 8);
    return header ? open_wrapped(envelope, little16(header + 2), little32(header + 4))
                  : UNUSABLE_TOO_SHORT;
}

static enum unusable open_pktap(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 12);
    return header ? open_wrapped(envelope, little16(header), little32(header + 8))
                  : UNUSABLE_TOO_SHORT;
}

/* By the numbers of tcpdump.org's list. The reader starts after `skipped` bytes. */
static const struct {
    enum unusable (*open)(struct envelope *envelope);
    uint8_t skipped;
    bool is_juniper;
} links[] = {
    [0] = {open_ip, 4}, /* BSD loopback */
    [LINK_ETHERNET] = {open_ethernet},
    [6] = {open_token_ring},
    [7] = {open_arcnet, 2},
    [8] = {open_ip, 16}, /* SLIP */
    [9] = {open_ppp},
    [10] = {open_fddi},
    [11] = {open_llc_or_ip}, /* ATM, as BSD numbered it */
    [12] = {open_ip},
    [14] = {open_ip},
    [19] = {open_llc_or_ip}, /* Linux's classical IP over ATM */
    [50] = {open_ppp},
    [51] = {open_pppoe},
    [100] = {open_llc_or_ip}, /* ATM */
    [101] = {open_ip},
    [104] = {open_cisco_hdlc},
    [105] = {open_wifi},
    [106] = {open_llc_or_ip},
    [107] = {open_frame_relay},
    [108] = {open_ip, 4},  /* OpenBSD loopback */
    [109] = {open_ip, 12}, /* IPsec's enc */
    [112] = {open_cisco_hdlc},
    [113] = {open_cooked},
    [117] = {open_pflog},
    [119] = {open_prism},
    [123] = {open_llc_or_ip, 4}, /* SunATM */
    [127] = {open_radiotap},
    [129] = {open_arcnet, 4},
    [138] = {open_type, 16}, /* FireWire */
    [143] = {open_docsis},
    [163] = {open_prism}, /* AVS */
    [166] = {open_ppp},
    [178] = {open_ethernet, .is_juniper = true},
    [179] = {open_ppp, .is_juniper = true},
    [180] = {open_frame_relay, .is_juniper = true},
    [181] = {open_cisco_hdlc, .is_juniper = true},
    [192] = {open_ppi},
    [197] = {open_erf},
    [204] = {open_ppp, 1}, /* these three start with a direction */
    [205] = {open_cisco_hdlc, 1},
    [206] = {open_frame_relay, 1},
    [219] = {open_mpls},
    [226] = {open_ip, 24}, /* Solaris ipnet */
    [228] = {open_ip},
    [229] = {open_ip},
    [239] = {open_nflog},
    [240] = {open_with_fcs, 4}, /* netANALYZER */
    [241] = {open_with_fcs, 12},
    [242] = {open_infiniband, 40},
    [258] = {open_pktap},
    [274] = {open_preamble},
    [276] = {open_cooked_2},
    [281] = {open_broadcom_tag},
    [282] = {open_ethernet, 4}, /* Broadcom's tag, in front */
    [284] = {open_dsa_tag},
    [285] = {open_edsa_tag},
};

static enum unusable open_link(struct envelope *envelope, uint32_t link_type)
{
    if (link_type >= LENGTH(links) || !links[link_type].open)
        return UNUSABLE_LINK_TYPE;
    envelope->at += links[link_type].skipped;
    enum unusable reason = links[link_type].is_juniper ? open_juniper(envelope) : USABLE;
    return reason || envelope->type ? reason : links[link_type].open(envelope);
}

static void write_frame(const struct envelope *envelope, struct ethernet_frame *frame)
{
    uint32_t header_bytes = ETHERNET_BYTES + (envelope->tag ? VLAN_BYTES : 0);
    frame->size = header_bytes + envelope->size - envelope->at;
    frame->length = header_bytes + envelope->length - envelope->at;
    memcpy(frame->bytes, envelope->dst ? envelope->dst : (const uint8_t[]){2, 0, 0, 0, 0, 2},
           MAC_BYTES);
    memcpy(frame->bytes + MAC_BYTES,
           envelope->src ? envelope->src : (const uint8_t[]){2, 0, 0, 0, 0, 1}, MAC_BYTES);
    put32(frame->bytes + 2 * MAC_BYTES, envelope->tag);
    put16(frame->bytes + header_bytes - 2, envelope->type);
    memcpy(frame->bytes + header_bytes, envelope->bytes + envelope->at,
           frame->length - header_bytes);
}

enum unusable link_part_to_ethernet(const struct capture_record *record, uint32_t *part,
                                    struct ethernet_frame *frame)
{
    if (record->link_type == LINK_ETHERNET) {
        /* Apart, or the compiler loads both lengths at once, which stalls on their stores. */
        frame->length = record->length;
        memcpy(frame->bytes, record->bytes, record->length);
        frame->size = record->size;
        return frame->length >= ETHERNET_BYTES ? USABLE : UNUSABLE_TOO_SHORT;
    }
    struct envelope envelope = {record->bytes, record->length, record->size, .part = *part};
    enum unusable reason = open_link(&envelope, record->link_type);
    bool is_junk = reason && *part == 0; /* its lengths are not to be trusted either */
    *part = !is_junk && *part + 1 < envelope.parts ? *part + 1 : 0;
    if (reason || envelope.at > envelope.length)
        return reason ? reason : UNUSABLE_TOO_SHORT;
    write_frame(&envelope, frame);
    return USABLE;
}
