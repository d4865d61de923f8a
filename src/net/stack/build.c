#include "net/stack/build.h"

#include <assert.h>

#include "net/packet/dissect.h"
#include "net/stack/defaults.h"
#include "util/log.h"

/* For a payload that is no protocol's: the numbers that are set aside for experiments. */
static const uint32_t unnamed_payload[NUMBERINGS] = {
    [BY_ETHERTYPE] = NUMBER(0x88b5), [BY_IP_PROTOCOL] = NUMBER(253)};

void build_begin(struct build *build, struct frame *frame, struct frame_owner owner,
                 struct arena *arena)
{
    *frame = (struct frame){.layout.fill = owner.media->fill,
                            .identity = (uint32_t)random_key(owner.key, PURPOSE_IDENTITY)};
    memset(build, 0, offsetof(struct build, draft));
    build->frame = frame;
    build->name = owner.name;
    build->key = random_key(owner.key, PURPOSE_FIELDS);
    build->media = owner.media;
    build->arena = arena;
    build->end = build->layers;
    draft_begin(&build->draft, build->bytes);
}

struct stack_layer *build_add(struct build *build, enum header_kind kind, struct node node)
{
    assert(build->end < build->layers + LENGTH(build->layers));
    struct stack_layer *layer = build->end++;
    memset(layer, 0, offsetof(struct stack_layer, fields));
    layer->kind = kind;
    layer->node = node;
    return layer;
}

static bool is_extension(const struct stack_layer *layer)
{
    return headers[layer->kind].names_next == BY_IP_PROTOCOL && !layer_is_ip(layer);
}

/* The nearest IP header in front of the layer, or NULL. */
static struct stack_layer *ip_around(struct build *build, struct stack_layer *layer)
{
    while (layer > build->layers && (--layer)->kind != HEADER_ETHERNET)
        if (layer_is_ip(layer))
            return layer;
    return NULL;
}

/* The header that has the ports of this IP header's flow, or NULL. */
static struct stack_layer *transport_of(struct build *build, struct stack_layer *ip)
{
    struct stack_layer *layer = ip + 1;
    while (layer < build->end && is_extension(layer))
        layer++;
    return layer < build->end && layer_port_name(layer) && !layer_takes_no_payload(build, layer)
               ? layer
               : NULL;
}

/* What follows a message that takes no payload is part of it, as an ICMP error's quotation is. */
static void find_innermost(struct build *build)
{
    build->closed_from = build->end;
    for (struct stack_layer *layer = build->layers; layer < build->end; layer++) {
        if (layer_takes_no_payload(build, layer)) {
            struct stack_layer *ip = layer->kind == HEADER_ARP ? NULL : ip_around(build, layer);
            build->closed_from = ip ? ip : layer;
            break;
        }
        build->ip = layer_is_ip(layer) ? layer : build->ip;
    }
    build->transport = build->ip ? transport_of(build, build->ip) : NULL;
}

static bool fill_next_type(struct build *build, struct stack_layer *layer, const struct key *key)
{
    const struct header *header = &headers[layer->kind];
    bool is_last = layer + 1 == build->end || layer[1].kind == HEADER_RAW;
    uint32_t number =
        (is_last ? unnamed_payload : headers[layer[1].kind].numbers)[header->names_next];
    layer_default(build, layer, key->name, (uint16_t)number);
    if (number || header->names_next == BY_UDP_PORT)
        return true;
    return node_fail(layer->node,
                     "no \"%s\" of %s stands for %s; give one, or add the layer that "
                     "belongs %s",
                     key->name, header->name,
                     is_last ? "a bare payload" : headers[layer[1].kind].name,
                     is_last ? "after it" : "between them");
}

static uint32_t end_of(const struct build *build, const struct stack_layer *layer)
{
    return layer >= build->closed_from ? build->draft.header_bytes : FRAME_END;
}

static void warn_of_other_version(struct build *build, struct stack_layer *layer)
{
    const struct header *header = &headers[layer->kind];
    const struct stack_layer *ip = header->ip_version ? ip_around(build, layer) : NULL;
    if (ip && (ip->kind == HEADER_IPV6 ? 6 : 4) != header->ip_version)
        log_warning("\"%s\" has %s in %s, and devices know it only in IPv%d", build->name,
                    header->name, headers[ip->kind].name, header->ip_version);
}

/* All but checksums. */
static bool fill_in(struct build *build, struct stack_layer *layer)
{
    const struct header *header = &headers[layer->kind];
    for (size_t row = 0; header->keys[row].name; row++) {
        const struct key *key = &header->keys[row];
        if (layer->given >> row & 1)
            continue;
        if (key->wire.filling == FILL_NEXT_TYPE && !fill_next_type(build, layer, key))
            return false;
        if (key->wire.filling == FILL_HEADER_LENGTH)
            field_set(layer->fields[row], build->bytes,
                      (layer->bytes - header->length_bias) / header->length_unit);
        if (key->wire.filling == FILL_LENGTH)
            draft_add_length(&build->draft, layer->fields[row].offset,
                             (struct span){layer->at + header->length_skips, end_of(build, layer)});
    }
    warn_of_other_version(build, layer);
    return !header->complete || header->complete(build, layer);
}

static void cover_addresses(const struct build *build, const struct stack_layer *ip,
                            struct coverage *coverage)
{
    /* A source route holds the destination that counts. */
    struct layers found = {0};
    struct field src = layer_field(ip, "src");
    uint32_t length = build->draft.header_bytes;
    bool has_options = coverage->data.from > src.offset + 2U * src.bytes;
    bool is_sound = has_options && dissect_ip(build->bytes, ip->at, length, length, &found) &&
                    found.address_bytes == src.bytes;
    uint32_t dst_at = is_sound ? found.final_dst_at : src.offset + src.bytes;
    coverage->src = (struct span){src.offset, src.offset + src.bytes};
    coverage->dst = (struct span){dst_at, dst_at + src.bytes};
}

static bool plan_checksum(struct build *build, struct stack_layer *layer)
{
    const struct header *header = &headers[layer->kind];
    if (!keys_find(header->keys, "checksum") || layer_has(layer, "checksum") ||
        !layer_field(layer, "checksum").bits)
        return true;
    struct coverage coverage = {
        .at = layer_field(layer, "checksum").offset,
        .data = {layer->at,
                 header->covers == COVERS_HEADER ? layer->at + layer->bytes : end_of(build, layer)},
        .protocol = (uint8_t)header->numbers[BY_IP_PROTOCOL],
        .is_never_zero = layer->kind == HEADER_UDP,
        .is_bad = layer->has_bad_checksum,
    };
    if (header->covers == COVERS_ADDRESSES_TOO) {
        const struct stack_layer *ip = ip_around(build, layer);
        if (!ip)
            return node_fail(layer->node,
                             "the \"checksum\" of %s covers IP addresses; put ipv4 or ipv6 before "
                             "it, or give a number",
                             header->name);
        cover_addresses(build, ip, &coverage);
    }
    draft_add_checksum(&build->draft, coverage);
    return true;
}

static void describe_transport(struct build *build, struct layout *layout)
{
    const struct stack_layer *transport = build->transport;
    layout->transport = TRANSPORT_OTHER;
    layout->payload_at = (uint16_t)build->draft.header_bytes;
    if (!transport)
        return;
    layout->transport = layer_carries(build, transport, HEADER_RTP) ? TRANSPORT_RTP
                        : transport->kind == HEADER_UDP             ? TRANSPORT_UDP
                        : transport->kind == HEADER_TCP             ? TRANSPORT_TCP
                                                                    : TRANSPORT_ICMP;
    layout->transport_at = (uint16_t)transport->at;
    layout->payload_at = (uint16_t)(transport->at + transport->bytes);
    layout->port_at = (uint16_t)layer_field(transport, layer_port_name(transport)).offset;
    if (!layer_range(transport, layer_port_name(transport)))
        layout->port_step = layout->transport == TRANSPORT_RTP ? 2 : 1;
}

static void list_onward(struct build *build, const struct stack_layer *outer)
{
    for (const struct stack_layer *layer = outer + 1; layer < build->end; layer++) {
        if (layer_is_ip(layer) && layer <= build->ip)
            frame_add_onward(build->frame, layer_address(build, layer, "dst"),
                             layer_range(layer, "dst"), build->arena);
        for (uint32_t at = layer->at + 8;
             layer->kind == HEADER_SRH && at < layer->at + layer->bytes; at += 16)
            frame_add_onward(build->frame, address_from_bytes(AF_INET6, build->bytes + at),
                             draft_range_at(&build->draft, field_at_bit(8 * at, 128)),
                             build->arena);
    }
}

/* The outermost addresses decide the next hop, and for whom a receiver answers. */
static void describe_network(struct build *build, struct frame *frame)
{
    struct layout *layout = &frame->layout;
    const struct stack_layer *outer = build->layers;
    while (layer_carries(build, outer, HEADER_VLAN))
        outer++;
    layout->vlan_tags = (uint8_t)(outer - build->layers);
    while (outer < build->end && !layer_is_ip(outer) && outer->kind != HEADER_ARP)
        outer++;
    if (outer == build->end)
        return;
    const struct stack_layer *inner = build->ip ? build->ip : outer;
    struct field src = layer_field(inner, "src");
    layout->address_at = (uint16_t)(src.offset + src.bytes - 4);
    layout->address_step = !layer_range(inner, "src");
    if (!build->ip)
        return;
    layout->ip_at = (uint16_t)inner->at;
    layout->ipv6 = inner->kind == HEADER_IPV6;
    layout->tunnel_at = (uint16_t)(outer == inner ? 0 : outer->at);
    frame->src = layer_address(build, outer, "src");
    frame->dst = layer_address(build, outer, "dst");
    frame->src_range = layer_range(outer, "src");
    frame->dst_range = layer_range(outer, "dst");
    list_onward(build, outer);
    frame->has_ttl = layer_has(inner, "ttl");
    frame->ttl_range = layer_range(inner, "ttl");
}

/* Whether frame_write_plain() would write these very bytes. */
static bool is_plain(const struct build *build)
{
    const struct stack_layer *ip = build->ip;
    const struct stack_layer *transport = build->transport;
    if (!transport || transport != ip + 1 || build->range_count > 0 ||
        transport + 1 + layer_carries(build, transport, HEADER_RTP) != build->end)
        return false;
    for (const struct stack_layer *layer = build->layers; layer < ip; layer++)
        if (layer->kind != HEADER_ETHERNET && layer->kind != HEADER_VLAN &&
            layer->kind != HEADER_MPLS)
            return false;
    bool ipv6 = ip->kind == HEADER_IPV6;
    bool is_udp = transport->kind == HEADER_UDP;
    if (transport->kind == (ipv6 ? HEADER_ICMP : HEADER_ICMPV6) || ip->has_bad_checksum ||
        transport->has_bad_checksum || ip->bytes != (ipv6 ? IPV6_BYTES : IPV4_BYTES) ||
        (!is_udp && (transport + 1 != build->end || layer_has(transport, "sequence"))))
        return false;
    /* It writes each of these, so none may have been given. */
    return build->draft.length_count == 1U + is_udp && build->draft.checksum_count == 2U - ipv6;
}

/* A receiver would then take the next layer for IPv6's fragment header. */
static bool may_name_a_fragment(const struct build *build, const struct stack_layer *layer)
{
    if (layer->kind == HEADER_IPV4 || headers[layer->kind].names_next != BY_IP_PROTOCOL ||
        !layer->given || !layer_has(layer, "protocol") ||
        layer_carries(build, layer, HEADER_FRAGMENT))
        return false;
    const struct range *range = layer_range(layer, "protocol");
    for (uint32_t i = 0; range && i <= range->last; i++)
        if (range_value(range, i) == IPPROTO_FRAGMENT)
            return true;
    return layer_value(build, layer, "protocol") == IPPROTO_FRAGMENT;
}

static bool is_measurable(const struct build *build)
{
    for (const struct stack_layer *layer = build->layers; layer < build->end; layer++)
        if (layer_is_fragment(build, layer) || may_name_a_fragment(build, layer))
            return false;
    return build->closed_from == build->end || build->closed_from->kind == HEADER_ARP;
}

bool build_finish(struct build *build)
{
    for (struct stack_layer *layer = build->layers; layer < build->end; layer++) {
        layer->at = build->draft.header_bytes;
        if (!layer_place(build, layer))
            return false;
        build->draft.header_bytes += layer->bytes;
    }
    find_innermost(build);
    for (struct stack_layer *layer = build->end; layer-- > build->layers;)
        if (!fill_in(build, layer))
            return false;
    for (struct stack_layer *layer = build->end; layer-- > build->layers;)
        if (!plan_checksum(build, layer))
            return false;
    struct frame *frame = build->frame;
    describe_transport(build, &frame->layout);
    describe_network(build, frame);
    frame->wants_stamp = is_measurable(build);
    draft_plan_copies(&build->draft, frame);
    draft_finish(&build->draft, !is_plain(build), build->arena, frame);
    return true;
}
