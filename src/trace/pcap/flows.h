/* The flows of a capture: packets that share their addresses, protocol and ports, one way. */
#pragma once

#include "trace/pcap/link_types.h"

/* It has no padding, so that it can be hashed and compared whole. */
struct flow_key {
    uint8_t src[16], dst[16]; /* IPv4 takes the first four bytes */
    uint16_t src_port, dst_port;
    uint16_t type;    /* the EtherType under any tags; 0 for a record that has none */
    uint8_t version;  /* of IP, or 0 */
    uint8_t protocol; /* IP's */
};

struct traced_flow {
    struct flow_key key;
    uint8_t dscp; /* of its first packet */

    /* Its last payload read as RTP, and how many have followed the one before as RTP would. */
    uint8_t rtp_type;
    uint16_t rtp_sequence;
    uint32_t rtp_source;
    uint64_t rtp_steps;

    uint64_t packets, bytes;
    double first, last; /* seconds from the trace's beginning */
};

static inline bool flow_is_rtp(const struct traced_flow *flow)
{
    return flow->rtp_steps >= 4 && 2 * flow->rtp_steps >= flow->packets;
}

/* What one packet's headers say beyond its flow. */
struct packet_detail {
    uint32_t payload;      /* bytes after the transport's header */
    uint32_t sequence;     /* of its stamp, or else of what may be RTP */
    uint32_t stream;       /* whose packets that counts */
    uint8_t sequence_bits; /* 32, 16, or 0 where it has neither */
    uint8_t tcp_flags;
};

/* Zeroed, it is empty. */
struct flow_table {
    struct traced_flow *at; /* in the order of their first packets */
    size_t count, capacity;
    uint32_t *slots;
    size_t slot_count;
    uint64_t salt;
};

/* Counts a packet, and gives its flow's place. `frame` is NULL for a record that is unusable. */
uint32_t flow_table_add(struct flow_table *table, const struct ethernet_frame *frame, uint32_t size,
                        double time, struct packet_detail *detail);

/* The place of the flow with this key. It is added, with no packet, if it is new. */
uint32_t flow_table_place(struct flow_table *table, const struct flow_key *key);

/* The place of the flow that runs the other way, or else its own. */
uint32_t flow_table_reverse(const struct flow_table *table, uint32_t place);
void flow_table_free(struct flow_table *table);

/* "TCP", "ICMPv6", "ARP", "other IP" and so on. */
const char *flow_protocol_name(const struct flow_key *key);

/* "UDP 192.0.2.1:53 > 192.0.2.2:1024" */
#define FLOW_NAME_BYTES 128
void flow_name(const struct flow_key *key, char name[FLOW_NAME_BYTES]);
