/* The headers that `layers` can hold. */
#include <netinet/in.h>

#include "net/stack/defaults.h"

#define VARIES(width) .may_vary = true, .wire.bits = (width)
#define BITS(width) KEY_WHOLE, RANGE(0, (double)((UINT64_C(1) << (width)) - 1)), VARIES(width)
#define BIT KEY_BOOL, VARIES(1)
#define MAC KEY_MAC, VARIES(48)
#define ADDRESS(width) KEY_ADDRESS, VARIES(width)
#define AFTER_GAP(bits) .wire.gap_before = (bits)
#define THEN_GAP(bits) .wire.gap_after = (bits)
#define FILLED(how) .wire.filling = FILL_##how
#define ONLY_WITH(names) .wire.only_with = (names)
#define ANNOUNCED_BY(bit) .wire.announced_by = ((bit) + 1)
#define NAMED(names, ...)                                                                          \
    .words = (names), .codes = (const uint16_t[])                                                  \
    {                                                                                              \
        __VA_ARGS__                                                                                \
    }

/* Rows that several headers have. */
#define NEXT(name, width) (name), BITS(width), FILLED(NEXT_TYPE), .help = "the next header's type"
#define LENGTH_FIELD "length", BITS(16), FILLED(LENGTH), .help = "in place of the true length"
#define HEADER_LENGTH(name, width)                                                                 \
    (name), BITS(width), FILLED(HEADER_LENGTH), .help = "in place of the header's true length"
#define CHECKSUM                                                                                   \
    "checksum", BITS(16), FILLED(CHECKSUM), .words = "good bad", .help = "good, bad or a number"
#define OPTIONS(most)                                                                              \
    "options", KEY_TEXT, FILLED(BYTES), .wire.most_bytes = (most), .help = "in hex"
#define VERSION_FIELD(width, usual) "version", BITS(width), DEFAULT(usual), .help = "the version"
#define DSCP_FIELD "dscp", DSCP, VARIES(6), .help = "a number, or a name such as EF"
#define ECN_FIELD "ecn", BITS(2), .words = ECN_NAMES, .help = "the ECN bits"
#define TTL "ttl", BITS(8), DEFAULT(64), .help = "the TTL or hop limit"
#define MORE_FRAGMENTS "mf", BIT, .help = "more fragments follow"
#define FRAGMENT_OFFSET "offset", BITS(13), .help = "the fragment's, in units of 8 bytes"
#define SRC(width) "src", ADDRESS(width), .help = "the source address"
#define DST(width) "dst", ADDRESS(width), .help = "the destination address"
#define SRC_MAC "src_mac", MAC, .help = "the source MAC address"
#define DST_MAC "dst_mac", MAC, .help = "the destination MAC address"
#define SRC_PORT "src_port", BITS(16), .help = "the source port"
#define VNI "vni", BITS(24), THEN_GAP(8), .help = "the network's id"

static const struct key ethernet[] = {
    {DST_MAC},
    {SRC_MAC},
    {NEXT("ethertype", 16)},
    {"fcs", KEY_BOOL, FILLED(TRAILER), .help = "in a tunnel: it ends with room for an FCS"},
    {0},
};

static const struct key vlan[] = {
    {"pcp", BITS(3), .help = "the priority"},
    {"dei", BIT, .help = "it may be dropped first"},
    {"id", BITS(12), .help = "the VLAN"},
    {NEXT("ethertype", 16)},
    {0},
};

static const struct key mpls[] = {
    {"label", BITS(20), DEFAULT(16), .help = "the label"},
    {"tc", BITS(3), .help = "the traffic class"},
    {"bottom", BIT, .help = "it ends the stack of labels"},
    {TTL},
    {0},
};

/* RFC 2516, with PPP's own protocol field. */
static const struct key pppoe[] = {
    {VERSION_FIELD(4, 1)},
    {"type", BITS(4), DEFAULT(1), .help = "the type"},
    {"code", BITS(8), .help = "0 in a session"},
    {"session_id", BITS(16), DEFAULT(1), .help = "the session"},
    {LENGTH_FIELD},
    {NEXT("protocol", 16)},
    {0},
};

static const struct key arp[] = {
    {"hardware_type", BITS(16), DEFAULT(1), .help = "1 for Ethernet"},
    {"protocol_type", BITS(16), DEFAULT(TYPE_IPV4), .help = "0x0800 for IPv4"},
    {"hardware_length", BITS(8), DEFAULT(MAC_BYTES), .help = "the bytes in a MAC address"},
    {"protocol_length", BITS(8), DEFAULT(4), .help = "the bytes in an IP address"},
    {"operation", BITS(16), DEFAULT(1), NAMED("request reply", 1, 2), .help = "request or reply"},
    {SRC_MAC},
    {SRC(32)},
    {DST_MAC},
    {DST(32)},
    {0},
};

static const struct key ipv4[] = {
    {VERSION_FIELD(4, 4)},
    {HEADER_LENGTH("header_length", 4)},
    {DSCP_FIELD},
    {ECN_FIELD},
    {LENGTH_FIELD},
    {"id", BITS(16), .help = "the identification"},
    {"df", BIT, AFTER_GAP(1), .help = "it must not be fragmented"},
    {MORE_FRAGMENTS},
    {FRAGMENT_OFFSET},
    {TTL},
    {NEXT("protocol", 8)},
    {CHECKSUM},
    {SRC(32)},
    {DST(32)},
    {OPTIONS(40), .words = "router_alert"},
    {0},
};

static const struct key ipv6[] = {
    {VERSION_FIELD(4, 6)},
    {DSCP_FIELD},
    {ECN_FIELD},
    {"flow_label", BITS(20), .help = "the flow label"},
    {LENGTH_FIELD},
    {NEXT("protocol", 8)},
    {TTL},
    {SRC(128)},
    {DST(128)},
    {0},
};

static const struct key hop_by_hop[] = {
    {NEXT("protocol", 8)},
    {HEADER_LENGTH("header_length", 8)},
    {OPTIONS(2046), .words = "router_alert"},
    {0},
};

static const struct key fragment[] = {
    {NEXT("protocol", 8)},
    {FRAGMENT_OFFSET, AFTER_GAP(8)},
    {MORE_FRAGMENTS, AFTER_GAP(2)},
    {"id", BITS(32), .help = "the identification"},
    {0},
};

/* RFC 8754 */
static const struct key srh[] = {
    {NEXT("protocol", 8)},
    {HEADER_LENGTH("header_length", 8)},
    {"type", BITS(8), DEFAULT(4), .help = "the routing type"},
    {"segments_left", BITS(8), .help = "how many follow the active one"},
    {"last_entry", BITS(8), .help = "the number of segments, less 1"},
    {"flags", BITS(8), .help = "the flags"},
    {"tag", BITS(16), .help = "the tag"},
    {"segments", ADDRESS(128), FILLED(SEGMENTS), LIST(1, LIMIT_SEGMENTS), REQUIRED,
     .help = "in the order in which they are visited"},
    {0},
};

/* RFC 2784 and RFC 2890 */
static const struct key gre[] = {
    {VERSION_FIELD(3, 0), AFTER_GAP(13)},
    {NEXT("protocol", 16)},
    {CHECKSUM, THEN_GAP(16), ONLY_WITH("checksum"), ANNOUNCED_BY(0)},
    {"key", BITS(32), ONLY_WITH("key"), ANNOUNCED_BY(2), .help = "the key"},
    {"sequence", BITS(32), ONLY_WITH("sequence"), ANNOUNCED_BY(3), .help = "the sequence number"},
    {0},
};

/* RFC 7348 */
static const struct key vxlan[] = {
    {"flags", BITS(8), DEFAULT(8), THEN_GAP(24), .help = "8 says that there is a VNI"},
    {VNI},
    {0},
};

/* RFC 8926 */
static const struct key geneve[] = {
    {VERSION_FIELD(2, 0)},
    {HEADER_LENGTH("header_length", 6)},
    {"oam", BIT, .help = "it is a control packet"},
    {"critical", BIT, THEN_GAP(6), .help = "an option is critical"},
    {NEXT("protocol", 16)},
    {VNI},
    {OPTIONS(252)},
    {0},
};

/* 3GPP TS 29.281, with the PDU session container of TS 38.415. */
static const struct key gtpu[] = {
    {VERSION_FIELD(3, 1)},
    {"protocol_type", BITS(1), DEFAULT(1), THEN_GAP(4), .help = "1 for GTP"},
    {"type", BITS(8), DEFAULT(255), .help = "255 for a user's packet"},
    {LENGTH_FIELD},
    {"teid", BITS(32), DEFAULT(1), .help = "the tunnel's id"},
    {"sequence", BITS(16), THEN_GAP(16), ONLY_WITH("sequence pdu_type qfi"), ANNOUNCED_BY(6),
     .help = "the sequence number"},
    {"pdu_type", BITS(4), AFTER_GAP(8), ONLY_WITH("pdu_type qfi"), ANNOUNCED_BY(5),
     .words = "downlink uplink", .help = "in 5G: downlink or uplink"},
    {"qfi", BITS(6), AFTER_GAP(6), THEN_GAP(8), ONLY_WITH("pdu_type qfi"), ANNOUNCED_BY(5),
     .help = "in 5G: the QoS flow"},
    {0},
};

static const struct key udp[] = {
    {SRC_PORT},
    {"dst_port", BITS(16), FILLED(NEXT_TYPE), .help = "the destination port"},
    {LENGTH_FIELD},
    {CHECKSUM},
    {0},
};

static const struct key tcp[] = {
    {SRC_PORT},
    {"dst_port", BITS(16), .help = "the destination port"},
    {"sequence", BITS(32), .help = "the sequence number"},
    {"ack", BITS(32), .help = "the acknowledgement number"},
    {HEADER_LENGTH("header_length", 4), THEN_GAP(4)},
    {"tcp_flags", TCP_FLAGS, VARIES(8), DEFAULT(16)},
    {"window", BITS(16), DEFAULT(UINT16_MAX), .help = "the window"},
    {CHECKSUM},
    {"urgent", BITS(16), .help = "the urgent pointer"},
    {OPTIONS(40)},
    {0},
};

#define ICMP_FIELDS(echo)                                                                          \
    {"type", BITS(8), DEFAULT(echo), .help = "the type"}, {"code", BITS(8), .help = "the code"},   \
        {CHECKSUM}, {"id", BITS(16), .help = "an echo's identifier"},                              \
        {"sequence", BITS(16), .help = "an echo's sequence number"},

static const struct key icmp[] = {ICMP_FIELDS(ICMP_ECHO_REQUEST){0}};
static const struct key icmpv6[] = {ICMP_FIELDS(ICMPV6_ECHO_REQUEST){0}};

/* RFC 2236 */
static const struct key igmp[] = {
    {"type", BITS(8), DEFAULT(IGMP_JOIN),
     NAMED("query report join leave", IGMP_QUERY, IGMP_JOIN, IGMP_JOIN, IGMP_LEAVE),
     .help = "query, report or leave"},
    {"max_response", BITS(8), .help = "a query's, in tenths of a second"},
    {CHECKSUM},
    {"group", ADDRESS(32), .help = "the multicast group"},
    {0},
};

static const struct key rtp[] = {
    {VERSION_FIELD(2, 2), THEN_GAP(7)},
    {"payload_type", BITS(7), THEN_GAP(80), .help = "the payload type"},
    {0},
};

static const struct key raw[] = {
    {"hex", KEY_TEXT, FILLED(BYTES), .wire.most_bytes = LIMIT_HEADER_BYTES, REQUIRED,
     .help = "the bytes"},
    {0},
};

#define ETHERTYPE(value) .numbers[BY_ETHERTYPE] = NUMBER(value)
#define IP_PROTOCOL(value) .numbers[BY_IP_PROTOCOL] = NUMBER(value)
#define PPP_PROTOCOL(value) .numbers[BY_PPP_PROTOCOL] = NUMBER(value)
#define UDP_PORT(value) .numbers[BY_UDP_PORT] = NUMBER(value)
#define HEADER(table) .name = #table, .object = "layer." #table, .keys = (table)

const struct header headers[HEADER_KINDS] = {
    [HEADER_ETHERNET] = {HEADER(ethernet), ETHERTYPE(0x6558), IP_PROTOCOL(143),
                         .names_next = BY_ETHERTYPE, .complete = complete_ethernet},
    [HEADER_VLAN] = {HEADER(vlan), ETHERTYPE(TYPE_VLAN), .names_next = BY_ETHERTYPE},
    [HEADER_MPLS] = {HEADER(mpls), ETHERTYPE(TYPE_MPLS), IP_PROTOCOL(IPPROTO_MPLS),
                     PPP_PROTOCOL(0x281), UDP_PORT(6635), .complete = complete_mpls},
    [HEADER_PPPOE] = {HEADER(pppoe), ETHERTYPE(TYPE_PPPOE), .names_next = BY_PPP_PROTOCOL,
                      .length_skips = 6},
    [HEADER_ARP] = {HEADER(arp), ETHERTYPE(TYPE_ARP), .complete = complete_arp},
    [HEADER_IPV4] = {HEADER(ipv4), ETHERTYPE(TYPE_IPV4), IP_PROTOCOL(IPPROTO_IPIP),
                     PPP_PROTOCOL(0x21), .names_next = BY_IP_PROTOCOL, .length_unit = 4,
                     .router_alert = {0x94, 4}, .complete = complete_ipv4},
    [HEADER_IPV6] = {HEADER(ipv6), ETHERTYPE(TYPE_IPV6), IP_PROTOCOL(IPPROTO_IPV6),
                     PPP_PROTOCOL(0x57), .names_next = BY_IP_PROTOCOL, .length_skips = IPV6_BYTES,
                     .complete = complete_ipv6},
    [HEADER_HOP_BY_HOP] = {HEADER(hop_by_hop), .ip_version = 6, IP_PROTOCOL(IPPROTO_HOPOPTS),
                           .names_next = BY_IP_PROTOCOL, .length_unit = 8, .length_bias = 8,
                           .router_alert = {5, 2}},
    [HEADER_FRAGMENT] = {HEADER(fragment), .ip_version = 6, IP_PROTOCOL(IPPROTO_FRAGMENT),
                         .names_next = BY_IP_PROTOCOL},
    [HEADER_SRH] = {HEADER(srh), .ip_version = 6, IP_PROTOCOL(IPPROTO_ROUTING),
                    .names_next = BY_IP_PROTOCOL, .length_unit = 8, .length_bias = 8,
                    .complete = complete_srh},
    [HEADER_GRE] = {HEADER(gre), IP_PROTOCOL(IPPROTO_GRE), UDP_PORT(4754),
                    .names_next = BY_ETHERTYPE, .covers = COVERS_PAYLOAD_TOO},
    [HEADER_VXLAN] = {HEADER(vxlan), UDP_PORT(4789), .complete = complete_vxlan},
    [HEADER_GENEVE] = {HEADER(geneve), UDP_PORT(6081), .names_next = BY_ETHERTYPE, .length_unit = 4,
                       .length_bias = 8},
    [HEADER_GTPU] = {HEADER(gtpu), UDP_PORT(2152), .length_skips = 8, .complete = complete_gtpu},
    [HEADER_UDP] = {HEADER(udp), IP_PROTOCOL(IPPROTO_UDP), .names_next = BY_UDP_PORT,
                    .covers = COVERS_ADDRESSES_TOO, .complete = complete_udp},
    [HEADER_TCP] = {HEADER(tcp), IP_PROTOCOL(IPPROTO_TCP), .covers = COVERS_ADDRESSES_TOO,
                    .length_unit = 4, .complete = complete_tcp},
    [HEADER_ICMP] = {HEADER(icmp), .ip_version = 4, IP_PROTOCOL(IPPROTO_ICMP),
                     .covers = COVERS_PAYLOAD_TOO, .complete = complete_icmp},
    [HEADER_ICMPV6] = {HEADER(icmpv6), .ip_version = 6, IP_PROTOCOL(IPPROTO_ICMPV6),
                       .covers = COVERS_ADDRESSES_TOO, .complete = complete_icmp},
    [HEADER_IGMP] = {HEADER(igmp), .ip_version = 4, IP_PROTOCOL(IPPROTO_IGMP),
                     .covers = COVERS_PAYLOAD_TOO, .complete = complete_igmp},
    [HEADER_RTP] = {HEADER(rtp), .complete = complete_rtp},
    [HEADER_RAW] = {HEADER(raw)},
};
