#include "protocols/conversations/flows.h"

#include <search.h>
#include <stdlib.h>

#include "util/compiler.h"
#include "util/memory.h"

/* A segment that is further than this from the rest is another connection's, whose SYN was lost. */
#define LARGEST_HOLE (16 << 20)

/* After this long a silence, a datagram opens a new conversation. */
#define UDP_IDLE (60 * SECOND)

/* Its record with room to grow, its turns and the allocator's share. */
#define BYTES_PER_SEGMENT                                                                          \
    (2 * sizeof(struct captured_segment) + 2 * sizeof(struct captured_turn) + 32)
#define BYTES_PER_FLOW (sizeof(struct captured_flow) + sizeof(struct conversation) + 1024)

#define FIRST_EPHEMERAL_PORT 32768

struct envelope envelope_of_sender(const uint8_t *frame, const struct layers *layers)
{
    uint32_t tags = layers->tags < LIMIT_VLAN_TAGS ? layers->tags : LIMIT_VLAN_TAGS;
    struct envelope envelope = {
        .ethernet_bytes = (uint8_t)(2 * MAC_BYTES + (size_t)tags * VLAN_BYTES),
        .traffic_class = layers_traffic_class(layers, frame) & 0xfc, /* our TCP has no ECN */
        .ttl = frame[layers->network_at + (layers->version == 6 ? 7 : 8)]};
    memcpy(envelope.ethernet, frame, envelope.ethernet_bytes);
    envelope.ethernet[0] &= 0xfe; /* a cluster may have a group's MAC, which no server here takes */
    envelope.ethernet[MAC_BYTES] &= 0xfe;
    return envelope;
}

/* A flow begins with its tuple. */
static int by_tuple(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct tuple));
}

static struct captured_flow *find(const struct flows *flows, const struct tuple *tuple)
{
    struct tuple reversed = tuple_reversed(tuple);
    struct captured_flow **found = tfind(tuple, &flows->latest, by_tuple);
    found = found ? found : tfind(&reversed, &flows->latest, by_tuple);
    return found ? *found : NULL;
}

static struct captured_flow *begin(struct flows *flows, const struct tuple *tuple,
                                   const struct captured_flow *earlier, nanos time)
{
    struct captured_flow *flow = must_allocate(1, sizeof *flow);
    *flow = (struct captured_flow){*tuple, .start = time, .opener = -1, .resetter = -1,
                                   .reuses_tuple = earlier != NULL};
    if (earlier)
        tdelete(earlier, &flows->latest, by_tuple);
    if (!tsearch(flow, &flows->latest, by_tuple))
        memory_exhausted();
    flows->each = must_reserve(flows->each, &flows->capacity, flows->count + 1,
                               sizeof(struct captured_flow *));
    flows->bytes += BYTES_PER_FLOW;
    return flows->each[flows->count++] = flow;
}

static int end_that_sent(const struct captured_flow *flow, const struct tuple *tuple)
{
    return by_tuple(&flow->tuple, tuple) != 0;
}

/* Sequence numbers wrap, so it is the place nearest to the stream's end. */
static int64_t place_of(const struct flow_end *end, uint32_t sequence)
{
    return end->highest + (int32_t)(sequence - end->base - (uint32_t)end->highest);
}

static bool has_closed(const struct captured_flow *flow)
{
    return flow->is_accepted &&
           (flow->resetter >= 0 || (flow->ends[0].has_fin && flow->ends[1].has_fin));
}

static bool is_of_another_connection(const struct captured_flow *flow, int sender,
                                     const struct segment *segment)
{
    const struct flow_end *end = &flow->ends[sender];
    if (segment->flags & TCP_RST)
        return false;
    if (segment->flags & TCP_SYN) {
        bool is_repeated = !end->has_base || end->base == segment->sequence + 1;
        /* With SYN cookies, an answer that is sent again may have another number. */
        if (segment->flags & TCP_ACK)
            return !is_repeated && end->has_extent;
        return !is_repeated || has_closed(flow) || (!end->has_base && flow->segment_count > 0);
    }
    if (!end->has_base || (segment->length == 0 && !(segment->flags & TCP_FIN)))
        return false;
    int64_t at = place_of(end, segment->sequence);
    return at > end->highest + LARGEST_HOLE || at < end->lowest - LARGEST_HOLE ||
           (end->has_fin && has_closed(flow) && at > end->highest + 1);
}

/* Returns where its payload lies in the stream. */
static int64_t follow_tcp(struct captured_flow *flow, int sender, const struct segment *segment)
{
    struct flow_end *end = &flow->ends[sender];
    struct flow_end *peer = &flow->ends[!sender];
    bool is_syn = segment->flags & TCP_SYN;
    flow->is_accepted |= !is_syn || segment->flags & TCP_ACK;
    if (!is_syn) {
        if (!end->has_base && (segment->length > 0 || segment->flags & TCP_FIN)) {
            end->base = segment->sequence;
            end->has_base = true;
        }
        return place_of(end, segment->sequence);
    }
    end->base = segment->sequence + 1;
    end->has_base = end->has_syn = true;
    if (flow->opener < 0)
        flow->opener = segment->flags & TCP_ACK ? !sender : sender;
    if (segment->flags & TCP_ACK && !peer->has_base) {
        peer->base = segment->ack;
        peer->has_base = true;
    }
    if (flow->segment_count == 0) /* an earlier try was refused */
        flow->resetter = -1;
    return 0;
}

static void keep(struct flows *flows, struct captured_flow *flow, struct captured_segment segment,
                 const uint8_t *payload)
{
    struct flow_end *end = &flow->ends[segment.end];
    int64_t extent = end->highest - end->lowest;
    int64_t last = segment.at + segment.length;
    bool is_first = !end->has_extent && !end->has_syn;
    if (is_first || (segment.at < end->lowest && !end->has_syn))
        end->lowest = segment.at;
    if (is_first || last > end->highest)
        end->highest = last;
    end->has_extent = true;
    end->has_fin |= segment.has_fin;
    flows->bytes +=
        (double)(end->highest - end->lowest - extent + segment.kept) + BYTES_PER_SEGMENT;
    segment.payload = memcpy(must_resize(NULL, segment.kept + 1, 1), payload, segment.kept);
    flow->segments = must_reserve(flow->segments, &flow->segment_capacity, flow->segment_count + 1,
                                  sizeof *flow->segments);
    flow->segments[flow->segment_count++] = segment;
}

/* Its `length` is what was on the wire. */
static enum unusable read_transport(const struct ethernet_frame *frame, const struct layers *layers,
                                    struct segment *segment)
{
    bool is_tcp = layers->protocol == IPPROTO_TCP;
    const uint8_t *header = frame->bytes + layers->transport_at;
    if (!layers->version || (!is_tcp && layers->protocol != IPPROTO_UDP))
        return UNUSABLE_NOT_TCP_OR_UDP;
    if (!layers_have(layers, layers->protocol, is_tcp ? TCP_BYTES : UDP_BYTES, frame->length))
        return UNUSABLE_BAD_HEADER;
    uint32_t length =
        (layers->end < frame->size ? layers->end : frame->size) - layers->transport_at;
    uint32_t header_bytes = is_tcp ? 4U * (header[12] >> 4) : UDP_BYTES;
    if (!is_tcp && get16(header + 4) >= UDP_BYTES && get16(header + 4) < length)
        length = get16(header + 4);
    if (header_bytes > length || (is_tcp && header_bytes < TCP_BYTES))
        return UNUSABLE_BAD_HEADER;
    *segment = (struct segment){.payload = header + header_bytes, .length = length - header_bytes};
    if (!is_tcp)
        return segment->length > 0 ? USABLE : UNUSABLE_EMPTY_DATAGRAM;
    segment->sequence = get32(header + 4);
    segment->ack = get32(header + 8);
    segment->flags = header[13];
    return USABLE;
}

/* By the user's networks alone. */
static bool is_from_server(const struct flows *flows, const struct tuple *tuple)
{
    uint32_t bytes = tuple->version == 6 ? 16 : 4;
    return networks_contain(flows->clients, tuple->remote, bytes) &&
           !networks_contain(flows->clients, tuple->local, bytes);
}

static void add_segment(struct flows *flows, struct captured_flow *flow, int sender,
                        const struct segment *segment, uint32_t kept)
{
    const struct flow_end *peer = &flow->ends[!sender];
    if (segment->flags & TCP_RST) { /* whose payload is only a diagnosis */
        flow->reset_at = flow->resetter < 0 ? flow->last : flow->reset_at;
        flow->resetter = flow->resetter < 0 ? sender : flow->resetter;
        return;
    }
    int64_t at = flow->tuple.protocol == IPPROTO_TCP ? follow_tcp(flow, sender, segment)
                                                     : flow->ends[sender].highest;
    if (segment->length == 0 && !(segment->flags & TCP_FIN))
        return;
    keep(flows, flow,
         (struct captured_segment){.time = flow->last,
                                   .at = at,
                                   .acknowledges = segment->flags & TCP_ACK && peer->has_base
                                                       ? place_of(peer, segment->ack)
                                                       : INT64_MIN,
                                   .length = segment->length,
                                   .kept = kept,
                                   .end = (uint8_t)sender,
                                   .has_fin = segment->flags & TCP_FIN},
         segment->payload);
}

enum unusable flows_add(struct flows *flows, const struct ethernet_frame *frame,
                        const struct layers *layers, nanos time)
{
    struct segment segment;
    enum unusable reason = read_transport(frame, layers, &segment);
    if (reason)
        return reason;
    struct tuple tuple = tuple_of_sender(frame->bytes, layers);
    bool is_udp = tuple.protocol == IPPROTO_UDP;
    if (!tuple_is_unicast(&tuple) || (is_udp && get32(frame->bytes) == UINT32_MAX))
        return UNUSABLE_NOT_UNICAST;
    struct captured_flow *flow = find(flows, &tuple);
    if (!flow || (is_udp ? time - flow->last > UDP_IDLE
                         : is_of_another_connection(flow, end_that_sent(flow, &tuple), &segment))) {
        if (is_udp && is_from_server(flows, &tuple))
            return UNUSABLE_UNASKED;
        flow = begin(flows, &tuple, flow, time);
    }
    int sender = end_that_sent(flow, &tuple);
    if (!flow->ends[sender].has_envelope)
        flow->ends[sender].envelope = envelope_of_sender(frame->bytes, layers);
    flow->ends[sender].has_envelope = true;
    flow->last = time;
    uint32_t payload_at = (uint32_t)(segment.payload - frame->bytes);
    uint32_t kept = frame->length > payload_at ? frame->length - payload_at : 0;
    add_segment(flows, flow, sender, &segment, kept < segment.length ? kept : segment.length);
    return USABLE;
}

int flows_client_of(const struct flows *flows, const struct captured_flow *flow)
{
    static const uint16_t boundaries[] = {FIRST_UNPRIVILEGED_PORT, FIRST_EPHEMERAL_PORT};
    const struct tuple *tuple = &flow->tuple;
    struct tuple reversed = tuple_reversed(tuple);
    if (flow->opener >= 0)
        return flow->opener;
    if (is_from_server(flows, tuple))
        return 1;
    if (tuple->protocol == IPPROTO_UDP || is_from_server(flows, &reversed))
        return 0;
    for (size_t i = 0; i < LENGTH(boundaries); i++)
        if ((tuple->local_port < boundaries[i]) != (tuple->remote_port < boundaries[i]))
            return tuple->local_port < boundaries[i];
    return 0;
}

void flow_free_segments(struct captured_flow *flow)
{
    for (; flow->segment_count > 0; flow->segment_count--)
        free(flow->segments[flow->segment_count - 1].payload);
    free(flow->segments);
    flow->segments = NULL;
}

static void leave_alone(UNUSED void *flow)
{
}

void flows_free(struct flows *flows)
{
    tdestroy(flows->latest, leave_alone);
    for (size_t i = 0; i < flows->count; i++) {
        flow_free_segments(flows->each[i]);
        free(flows->each[i]);
    }
    free(flows->each);
}
