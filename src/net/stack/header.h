/*
 * A header is a table of fields in their order on the wire. Each is a scenario key, whose `wire`
 * member gives its width and what fills it in when it is not given.
 */
#pragma once

#include "net/stack/draft.h"

#define MOST_FIELDS 16

enum filling {
    FILL_DEFAULT,
    FILL_NEXT_TYPE,
    FILL_LENGTH,        /* to the packet's end */
    FILL_HEADER_LENGTH, /* with its options */
    FILL_CHECKSUM,
    FILL_BYTES,    /* hex, after the last field */
    FILL_SEGMENTS, /* addresses there */
};

/* The ways in which a header names the next. */
enum numbering {
    BY_NOTHING,
    BY_ETHERTYPE,
    BY_IP_PROTOCOL,
    BY_PPP_PROTOCOL,
    BY_UDP_PORT,
    NUMBERINGS
};

/* In `numbers`, where 0 stands for none. */
#define NUMBER(value) (0x10000U | (value))

enum covers {
    COVERS_HEADER,
    COVERS_PAYLOAD_TOO,
    COVERS_ADDRESSES_TOO
};

struct stack_layer;
struct build;

struct header {
    const char *name;
    const char *object; /* its name in the schema */
    const struct key *keys;
    uint32_t numbers[NUMBERINGS];
    enum numbering names_next;
    enum covers covers;
    uint8_t ip_version;   /* the only one that has it, or 0 */
    uint8_t length_skips; /* bytes at its start that its length leaves out */

    /* Its own length is `length_unit` times that field, and `length_bias` more bytes. */
    uint8_t length_unit, length_bias;
    uint8_t router_alert[4]; /* that option */

    /* Optional. Fills in the defaults that depend on other fields. Inner layers come first. */
    bool (*complete)(struct build *build, struct stack_layer *layer);
};

enum header_kind {
    HEADER_ETHERNET,
    HEADER_VLAN,
    HEADER_MPLS,
    HEADER_PPPOE,
    HEADER_ARP,
    HEADER_IPV4,
    HEADER_IPV6,
    HEADER_HOP_BY_HOP,
    HEADER_FRAGMENT,
    HEADER_SRH,
    HEADER_GRE,
    HEADER_VXLAN,
    HEADER_GENEVE,
    HEADER_GTPU,
    HEADER_UDP,
    HEADER_TCP,
    HEADER_ICMP,
    HEADER_ICMPV6,
    HEADER_IGMP,
    HEADER_RTP,
    HEADER_RAW,
    HEADER_KINDS
};

extern const struct header headers[HEADER_KINDS];
