#include "trace/pcap/flows.h"

#include <arpa/inet.h>
#include <net/ethernet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "net/packet/dissect.h"
#include "net/packet/stamp.h"
#include "util/memory.h"
#include "util/random.h"

#define FIRST_SLOTS 1024
#define RTP_VERSION 2

static size_t first_slot(const struct flow_table *table, const struct flow_key *key)
{
    uint64_t words[(sizeof *key + 7) / 8] = {0}, hash = table->salt;
    memcpy(words, key, sizeof *key);
    for (size_t i = 0; i < LENGTH(words); i++)
        hash = random_mix(hash ^ words[i]);
    return hash & (table->slot_count - 1);
}

/* A slot holds its flow's place plus 1, or 0. */
static uint32_t *find_slot(const struct flow_table *table, const struct flow_key *key)
{
    size_t at = first_slot(table, key);
    while (table->slots[at] && memcmp(&table->at[table->slots[at] - 1].key, key, sizeof *key) != 0)
        at = (at + 1) & (table->slot_count - 1);
    return &table->slots[at];
}

static void grow(struct flow_table *table)
{
    free(table->slots);
    table->slot_count = table->slot_count ? 2 * table->slot_count : FIRST_SLOTS;
    table->slots = must_allocate(table->slot_count, sizeof *table->slots);
    table->salt = random_fresh_seed(); /* so that no capture can be made to collide */
    for (size_t i = 0; i < table->count; i++)
        *find_slot(table, &table->at[i].key) = (uint32_t)i + 1;
}

static void read_transport(const struct ethernet_frame *frame, const struct layers *layers,
                           struct packet_detail *detail)
{
    const uint8_t *transport = frame->bytes + layers->transport_at;
    uint32_t payload_at =
        layers->transport_at ? layers->transport_at + UDP_BYTES : layers->splittable_at;
    struct stamp stamp;
    if (layers->transport_at && layers->protocol == IPPROTO_TCP) {
        bool is_whole = layers_have(layers, IPPROTO_TCP, TCP_BYTES, frame->length);
        payload_at = layers->transport_at + (is_whole ? 4U * (transport[12] >> 4) : TCP_BYTES);
        detail->tcp_flags = is_whole ? transport[13] : 0;
    }
    detail->payload = layers->end > payload_at ? layers->end - payload_at : 0;
    if (detail->payload >= STAMP_BYTES && layers->end <= frame->length &&
        stamp_read(frame->bytes + layers->end - STAMP_BYTES, &stamp)) {
        detail->sequence = stamp.sequence;
        detail->stream = (uint32_t)random_key(stamp.source, stamp.copy);
        detail->sequence_bits = 32;
    }
}

/* The flow as this one packet shows it. */
static struct traced_flow read_headers(const struct ethernet_frame *frame,
                                       struct packet_detail *detail)
{
    struct layers layers;
    dissect_frame(frame->bytes, frame->length, frame->size, &layers);
    struct traced_flow flow = {
        .key = {.type = layers.type >= ETH_P_802_3_MIN ? (uint16_t)layers.type : ETH_P_802_2}};
    if (!layers.version)
        return flow;
    flow.key.version = layers.version;
    flow.key.protocol = layers.protocol;
    flow.dscp = layers_traffic_class(&layers, frame->bytes) >> 2;
    memcpy(flow.key.src, frame->bytes + layers.src_at, layers.address_bytes);
    memcpy(flow.key.dst, frame->bytes + layers.dst_at, layers.address_bytes);
    const uint8_t *transport = frame->bytes + layers.transport_at;
    if (layers_have_ports(&layers, frame->length)) {
        flow.key.src_port = get16(transport);
        flow.key.dst_port = get16(transport + 2);
    }
    if (layers_have(&layers, IPPROTO_UDP, UDP_BYTES + RTP_BYTES, frame->length) &&
        transport[UDP_BYTES] >> 6 == RTP_VERSION) {
        const uint8_t *rtp = transport + UDP_BYTES;
        flow.rtp_type = rtp[1] & 0x7f;
        flow.rtp_sequence = get16(rtp + 2);
        flow.rtp_source = get32(rtp + 8);
        *detail = (struct packet_detail){
            .sequence = flow.rtp_sequence, .stream = flow.rtp_source, .sequence_bits = 16};
    }
    read_transport(frame, &layers, detail);
    return flow;
}

uint32_t flow_table_place(struct flow_table *table, const struct flow_key *key)
{
    if (2 * table->count >= table->slot_count)
        grow(table);
    uint32_t *slot = find_slot(table, key);
    if (!*slot) {
        table->at = must_reserve(table->at, &table->capacity, table->count + 1, sizeof *table->at);
        table->at[table->count++] = (struct traced_flow){.key = *key};
        *slot = (uint32_t)table->count;
    }
    return *slot - 1;
}

uint32_t flow_table_reverse(const struct flow_table *table, uint32_t place)
{
    const struct flow_key *key = &table->at[place].key;
    struct flow_key reverse = *key;
    memcpy(reverse.src, key->dst, sizeof reverse.src);
    memcpy(reverse.dst, key->src, sizeof reverse.dst);
    reverse.src_port = key->dst_port;
    reverse.dst_port = key->src_port;
    uint32_t slot = table->slots ? *find_slot(table, &reverse) : 0;
    return slot ? slot - 1 : place;
}

uint32_t flow_table_add(struct flow_table *table, const struct ethernet_frame *frame, uint32_t size,
                        double time, struct packet_detail *detail)
{
    *detail = (struct packet_detail){0};
    struct traced_flow seen = frame ? read_headers(frame, detail) : (struct traced_flow){0};
    uint32_t place = flow_table_place(table, &seen.key);
    struct traced_flow *flow = &table->at[place];
    if (flow->packets == 0) {
        *flow = seen;
        flow->first = time;
    }
    flow->rtp_steps += seen.rtp_source == flow->rtp_source &&
                       seen.rtp_sequence == (uint16_t)(flow->rtp_sequence + 1);
    flow->rtp_type = seen.rtp_type;
    flow->rtp_sequence = seen.rtp_sequence;
    flow->rtp_source = seen.rtp_source;
    flow->packets++;
    flow->bytes += size;
    flow->last = time;
    return place;
}

void flow_table_free(struct flow_table *table)
{
    free(table->at);
    free(table->slots);
    *table = (struct flow_table){0};
}

const char *flow_protocol_name(const struct flow_key *key)
{
    static const char *const names[256] = {
        [IPPROTO_ICMP] = "ICMP", [IPPROTO_IGMP] = "IGMP",     [IPPROTO_TCP] = "TCP",
        [IPPROTO_UDP] = "UDP",   [IPPROTO_GRE] = "GRE",       [IPPROTO_ESP] = "ESP",
        [IPPROTO_SCTP] = "SCTP", [IPPROTO_ICMPV6] = "ICMPv6",
    };
    if (key->version)
        return names[key->protocol] ? names[key->protocol] : "other IP";
    return key->type == ETHERTYPE_ARP ? "ARP" : key->type ? "not IP" : "undecoded";
}

static void write_end(const struct flow_key *key, const uint8_t *address, uint16_t port, char *text,
                      size_t capacity)
{
    char host[INET6_ADDRSTRLEN];
    inet_ntop(key->version == 6 ? AF_INET6 : AF_INET, address, host, sizeof host);
    if (key->src_port || key->dst_port)
        snprintf(text, capacity, key->version == 6 ? "[%s]:%u" : "%s:%u", host, port);
    else
        snprintf(text, capacity, "%s", host);
}

void flow_name(const struct flow_key *key, char name[FLOW_NAME_BYTES])
{
    char from[INET6_ADDRSTRLEN + 8], to[INET6_ADDRSTRLEN + 8];
    if (!key->version) {
        snprintf(name, FLOW_NAME_BYTES, "%s (type 0x%04x)", flow_protocol_name(key), key->type);
        return;
    }
    write_end(key, key->src, key->src_port, from, sizeof from);
    write_end(key, key->dst, key->dst_port, to, sizeof to);
    snprintf(name, FLOW_NAME_BYTES, "%.10s %s > %s", flow_protocol_name(key), from, to);
}
