#include "measure/meter.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/limits.h"
#include "base/memory.h"
#include "measure/voice.h"
#include "packet/dissect.h"

/* A stamp with a wild copy number must not take all memory for an index. */
#define MOST_FLOW_SLOTS (4 * (size_t)LIMIT_MEASURED_FLOWS)

struct meter *meter_create(const char *clock, nanos interval)
{
    struct meter *meter = must_allocate(1, sizeof *meter);
    meter->clock = clock;
    meter->limit = UINT64_MAX;
    meter->timeline.width = interval;
    meter->forgotten.latency = must_allocate(1, sizeof(struct histogram));
    return meter;
}

static void free_source(struct meter *meter, struct metered_source *source)
{
    meter->source_count--;
    meter->histogram_count -= source->reception.latency != NULL;
    meter->flow_count -= (size_t)source->reception.flow_count;
    meter->flow_slots -= source->flow_capacity;
    for (size_t copy = 0; copy < source->flow_capacity; copy++)
        free(source->flows[copy]);
    free(source->flows);
    free(source->reception.latency);
    free(source);
}

void meter_free(struct meter *meter)
{
    for (size_t i = 0; i < METER_BUCKETS; i++) {
        for (struct metered_source *source = meter->buckets[i], *next; source; source = next) {
            next = source->next;
            free_source(meter, source);
        }
    }
    timeline_free(&meter->timeline);
    free(meter->forgotten.latency);
    free(meter);
}

struct metered_source *meter_find(const struct meter *meter, uint32_t id)
{
    struct metered_source *source = meter->buckets[id % METER_BUCKETS];
    while (source && source->id != id)
        source = source->next;
    return source;
}

static int64_t unique_packets(const struct reception *reception)
{
    return reception->counts.packets - reception->counts.duplicates;
}

static void widen_latency(struct reception *reception, nanos least, nanos most)
{
    bool is_first = reception->counts.timed == 0;
    reception->least_latency = is_first ? least : nanos_min(reception->least_latency, least);
    reception->most_latency = is_first ? most : nanos_max(reception->most_latency, most);
}

void reception_add(struct reception *sum, const struct reception *part)
{
    if (part->counts.timed > 0)
        widen_latency(sum, part->least_latency, part->most_latency);
    flow_counts_add(&sum->counts, &part->counts);
    sum->bytes += part->bytes;
    sum->flow_count += part->flow_count;
    sum->timed_flows += part->timed_flows;
    sum->jitter_max = part->jitter_max > sum->jitter_max ? part->jitter_max : sum->jitter_max;
    sum->latency_sum += part->latency_sum;
    if (sum->latency && part->latency)
        histogram_merge(sum->latency, part->latency);
    for (size_t i = 0; i < DSCP_VALUES; i++)
        sum->dscp[i] += part->dscp[i];
}

void meter_forget(struct meter *meter, uint32_t id, uint64_t sent)
{
    struct metered_source **link = &meter->buckets[id % METER_BUCKETS];
    while (*link && (*link)->id != id)
        link = &(*link)->next;
    struct metered_source *source = *link;
    int64_t lost = (int64_t)sent - (source ? unique_packets(&source->reception) : 0);
    meter->forgotten_lost += lost > 0 ? lost : 0;
    if (!source)
        return;
    reception_add(&meter->forgotten, &source->reception);
    *link = source->next;
    free_source(meter, source);
}

static struct metered_source *add_source(struct meter *meter, uint32_t id)
{
    if (meter->source_count == LIMIT_MEASURED_SOURCES)
        return NULL;
    struct metered_source *source = must_allocate(1, sizeof *source);
    source->id = id;
    source->codec = -1;
    source->next = meter->buckets[id % METER_BUCKETS];
    meter->buckets[id % METER_BUCKETS] = source;
    meter->source_count++;
    if (meter->histogram_count < LIMIT_MEASURED_HISTOGRAMS) {
        source->reception.latency = must_allocate(1, sizeof(struct histogram));
        meter->histogram_count++;
    }
    return source;
}

static struct flow *find_flow(struct meter *meter, struct metered_source *source, uint32_t copy)
{
    size_t before = source->flow_capacity;
    if (copy < before && source->flows[copy])
        return source->flows[copy];
    if (meter->flow_count == LIMIT_MEASURED_FLOWS ||
        (copy >= before && meter->flow_slots + copy - before >= MOST_FLOW_SLOTS))
        return NULL;
    source->flows = must_reserve(source->flows, &source->flow_capacity, (size_t)copy + 1,
                                 sizeof(struct flow *));
    memset(source->flows + before, 0, (source->flow_capacity - before) * sizeof(struct flow *));
    meter->flow_slots += source->flow_capacity - before;
    meter->flow_count++;
    source->reception.flow_count++;
    return source->flows[copy] = must_allocate(1, sizeof(struct flow));
}

/* Zeros and random bytes can look like RTP, so its sequence number must follow the stamp's too. */
static int codec_of(const uint8_t *payload, uint32_t length, const struct stamp *stamp)
{
    bool is_rtp = length >= RTP_BYTES + STAMP_BYTES && payload[0] == 0x80 &&
                  get16(payload + 2) == (uint16_t)(get16(payload + 8) + stamp->sequence);
    return is_rtp && voice_is_codec(payload[1] & 0x7f) ? payload[1] & 0x7f : -1;
}

/* A stamp has only the low bits of its time, so the rest comes from a time that is near. */
static nanos departure_of(struct meter *meter, nanos stamped, nanos arrival)
{
    nanos near = arrival != NEVER ? arrival
                 : meter->latest  ? meter->latest
                                  : clock_read(CLOCK_REALTIME);
    nanos sent =
        near - stamp_time_between(stamp_clock_steady(&meter->stamp_clock, stamped, arrival), near);
    meter->latest = arrival != NEVER ? arrival : sent;
    return sent;
}

static void count_latency(struct meter *meter, struct reception *reception, const struct flow *flow,
                          nanos latency)
{
    widen_latency(reception, latency, latency);
    reception->latency_sum += (double)latency;
    reception->timed_flows += flow->counts.timed == 1;
    if (flow->jitter_max > reception->jitter_max)
        reception->jitter_max = flow->jitter_max;
    /* Those without a histogram of their own still count in the totals' percentiles. */
    histogram_record(reception->latency ? reception->latency : meter->forgotten.latency, latency);
}

void meter_count(struct meter *meter, const struct test_packet *packet)
{
    struct stamp stamp = packet->stamp;
    meter->stamped++;
    meter->stamped_bytes += packet->size;
    stamp.sent = departure_of(meter, stamp.sent, packet->arrival);
    struct metered_source *source = meter_find(meter, stamp.source);
    source = source ? source : add_source(meter, stamp.source);
    struct flow *flow = source ? find_flow(meter, source, stamp.copy) : NULL;
    if (!flow) {
        meter->untracked++;
        return;
    }
    struct reception *reception = &source->reception;
    nanos latency = packet->arrival == NEVER ? NEVER : packet->arrival - stamp.sent;
    struct flow_counts change = flow_add(flow, &stamp, latency);
    if (reception->counts.packets == 0)
        source->codec = packet->codec;
    if (change.timed)
        count_latency(meter, reception, flow, latency);
    if (!change.duplicates)
        timeline_add(&meter->timeline, meter->latest, packet->size, change.missing, latency);
    flow_counts_add(&reception->counts, &change);
    reception->bytes += packet->size;
    reception->dscp[packet->dscp]++;
    flow->dscp = packet->dscp;
}

void meter_add_payload(struct meter *meter, const uint8_t *payload, uint32_t length, uint32_t size,
                       uint8_t dscp, nanos time)
{
    struct test_packet packet = {.size = size, .dscp = dscp, .arrival = time};
    if (meter->stamped == meter->limit)
        return;
    if (length < STAMP_BYTES || !stamp_read(payload + length - STAMP_BYTES, &packet.stamp)) {
        meter->foreign++;
        return;
    }
    packet.codec = codec_of(payload, length, &packet.stamp);
    meter_count(meter, &packet);
}

void meter_add_frame(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                     nanos time)
{
    struct layers layers;
    dissect_frame(frame, length, size, &layers);
    /* By IP's length, so that padding and an FCS do not hide the stamp. */
    uint32_t end = layers.version ? layers.end : size;
    /* An ICMP error can quote a whole packet, stamp and all. */
    bool is_error =
        layers_have(&layers, IPPROTO_ICMP, 1, length)
            ? frame[layers.transport_at] != 0 && frame[layers.transport_at] != 8
            : layers_have(&layers, IPPROTO_ICMPV6, 1, length) && frame[layers.transport_at] < 128;
    if (end > length || is_error) {
        meter->foreign += meter->stamped < meter->limit;
        meter->cut += meter->stamped < meter->limit && !is_error;
        return;
    }
    uint32_t start =
        layers_have(&layers, IPPROTO_UDP, UDP_BYTES, length) ? layers.transport_at + UDP_BYTES : 0;
    uint8_t dscp = layers.version ? layers_traffic_class(&layers, frame) >> 2 : 0;
    meter_add_payload(meter, frame + start, end - start, size, dscp, time);
}
