#include "measure/meter.h"

#include <stdlib.h>

#include "util/clock.h"
#include "util/limits.h"
#include "util/memory.h"

/* A stamp with a wild copy number must not take all memory for an index. */
#define MOST_FLOW_SLOTS (4 * (size_t)LIMIT_MEASURED_FLOWS)

struct meter *meter_create(const char *clock, nanos interval)
{
    struct meter *meter = must_allocate(1, sizeof *meter);
    meter->clock = clock;
    meter->limit = UINT64_MAX;
    meter->timeline.width = meter->first_interval = interval;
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
    if (source->timeline)
        timeline_free(source->timeline);
    free(source->timeline);
    free(source->clearing.first_numbers);
    source_gaps_free(&source->gaps);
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
    for (struct retired_source *each = meter->retired, *next; each; each = next) {
        next = each->next;
        retired_source_free(each);
    }
    if (meter->earlier_failures)
        stats_free(verdict_rows, meter->earlier_failures);
    fragments_free(&meter->fragments);
    gaps_free(&meter->gaps);
    outages_free(&meter->forgotten_outages);
    free(meter->is_forgotten);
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

uint64_t meter_own_drops(const struct meter *meter)
{
    uint64_t drops = meter->capture_drops + meter->untracked;
    for (size_t i = 0; i < meter->port_count; i++)
        drops += meter->ports[i].drops > 0 ? (uint64_t)meter->ports[i].drops : 0;
    return drops;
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
    sum->unique_bytes += part->unique_bytes;
    if (part->longest_burst > sum->longest_burst)
        sum->longest_burst = part->longest_burst;
    sum->flow_count += part->flow_count;
    sum->timed_flows += part->timed_flows;
    sum->jitter_max = part->jitter_max > sum->jitter_max ? part->jitter_max : sum->jitter_max;
    sum->latency_sum += part->latency_sum;
    if (sum->latency && part->latency)
        histogram_merge(sum->latency, part->latency);
    for (size_t i = 0; i < DSCP_VALUES; i++)
        sum->dscp[i] += part->dscp[i];
}

void meter_remove(struct meter *meter, struct metered_source *source)
{
    struct metered_source **link = &meter->buckets[source->id % METER_BUCKETS];
    while (*link != source)
        link = &(*link)->next;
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
    if (meter->timelines_left > 0) {
        meter->timelines_left--;
        source->timeline = must_allocate(1, sizeof *source->timeline);
        source->timeline->width = meter->first_interval;
        source->gaps.own_losses = &source->timeline->losses;
    }
    return source;
}

void meter_expect(struct meter *meter, const struct expected_source *expected)
{
    uint32_t id = expected->id;
    struct metered_source *source = meter_find(meter, id);
    source = source ? source : add_source(meter, id);
    if (meter->is_forgotten)
        meter->is_forgotten[id / 8] &= (uint8_t) ~(1 << id % 8);
    if (!source || source->gaps.log)
        return;
    source->sent_from = expected->sent_from;
    source->gaps.split = expected->split;
    source->gaps.report_start = expected->report_start;
    source->gaps.has_unlike_flows = expected->is_replay;
    source->gaps.log = send_log_hold(expected->log);
    source->gaps.lead = meter->stamp_clock.lead;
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

ALWAYS_INLINE void count_latency(struct meter *meter, struct reception *reception,
                                 const struct flow *flow, nanos latency)
{
    widen_latency(reception, latency, latency);
    reception->latency_sum += (double)latency;
    reception->timed_flows += flow->counts.timed == 1;
    if (flow->jitter_max > reception->jitter_max)
        reception->jitter_max = flow->jitter_max;
    /* Those without a histogram of their own still count in the totals' percentiles. */
    histogram_record(reception->latency ? reception->latency : meter->forgotten.latency, latency);
}

void meter_start_timeline(struct meter *meter, struct metered_source *source, nanos arrival,
                          nanos sent)
{
    struct send_extent extent;
    if (!meter->timeline.has_started && source_gaps_extent(&source->gaps, &extent))
        timeline_start(&meter->timeline, extent.zero_date + source->gaps.report_start,
                       extent.zero_date + source->gaps.report_start);
    else if (sent != NEVER)
        timeline_start(&meter->timeline, arrival, sent);
    if (source->timeline && meter->timeline.has_started)
        timeline_start(source->timeline, meter->timeline.origin, meter->timeline.losses.origin);
}

static void take_first(struct meter *meter, struct metered_source *source,
                       const struct test_packet *packet, nanos sent)
{
    source->codec = packet->codec;
    source->first_arrival = source->last_arrival = meter->latest;
    if (meter->histogram_count < LIMIT_MEASURED_HISTOGRAMS) {
        source->reception.latency = must_allocate(1, sizeof(struct histogram));
        meter->histogram_count++;
    }
    meter_start_timeline(meter, source, meter->latest, sent);
}

bool meter_refuses_reflection(struct meter *meter, struct sending_port sent_from)
{
    unsigned bit = (unsigned)meter->arrival_port - 1;
    if (UNLIKELY(sent_from.excluded) && bit < 64 && sent_from.excluded >> bit & 1) {
        meter->foreign++;
        return true;
    }
    if (!sent_from.number || sent_from.number != meter->arrival_port)
        return false;
    meter->reflected++;
    meter->foreign += sent_from.must_cross;
    return sent_from.must_cross;
}

void meter_prefetch(const struct meter *meter, const struct stamp *stamp)
{
    const struct metered_source *source = meter_find(meter, stamp->source);
    const struct flow *flow =
        source && stamp->copy < source->flow_capacity ? source->flows[stamp->copy] : NULL;
    if (!flow)
        return;
    for (size_t at = 0; at < offsetof(struct flow, seen); at += CACHE_LINE)
        __builtin_prefetch((const char *)flow + at, 1);
    __builtin_prefetch(&flow->seen[stamp->sequence % FLOW_WINDOW / 64], 1);
}

/* Nothing shows in which order two queues were filled, so only the tester may have mixed them. */
static void excuse_other_queue(const struct meter *meter, struct flow *flow,
                               const struct flow_step *step, struct flow_counts *change)
{
    if (step->kind != STEP_LATE) {
        flow->queue = meter->arrival_queue;
    } else if (flow->queue != meter->arrival_queue) {
        flow->counts.reordered -= change->reordered;
        change->reordered = 0;
    }
}

/* A daemon that restarts uses the same ids. The bound spares a sender whose clock is behind. */
static bool is_from_earlier_life(const struct meter *meter, nanos sent)
{
    return meter->began_at && sent < meter->began_at &&
           meter->latest - meter->began_at < STAMP_CLOCK_IN_FLIGHT;
}

void meter_count(struct meter *meter, const struct test_packet *packet)
{
    struct stamp stamp = packet->stamp;
    struct metered_source *source = meter_find(meter, stamp.source);
    if (source && (meter_refuses_reflection(meter, source->sent_from) ||
                   (UNLIKELY(source->clearing.flows || source->clearing.has_ended) &&
                    !meter_renumber(source, &stamp))))
        return;
    stamp.sent = departure_of(meter, stamp.sent, packet->arrival);
    if (UNLIKELY(is_from_earlier_life(meter, stamp.sent)))
        return;
    if (!source && stamp.sent < meter->cleared_at && meter_has_forgotten(meter, stamp.source))
        return;
    meter->stamped++;
    meter->stamped_bytes += packet->size;
    if (!source && meter_takes_straggler(meter, packet))
        return;
    source = source ? source : add_source(meter, stamp.source);
    struct flow *flow = source ? find_flow(meter, source, stamp.copy) : NULL;
    if (!flow) {
        meter->untracked++;
        return;
    }
    struct reception *reception = &source->reception;
    nanos latency = packet->arrival == NEVER ? NEVER : packet->arrival - stamp.sent;
    struct flow_step step = {STEP_AHEAD, flow->highest + 1, 0, stamp.sent, flow->highest_sent};
    bool is_new = true;
    if (LIKELY(latency != NEVER && flow_expects(flow, &stamp))) {
        reception->counts.jitter += flow_add_expected(flow, stamp.sent, latency);
        flow->queue = meter->arrival_queue;
        count_latency(meter, reception, flow, latency);
        reception->counts.packets++;
        reception->counts.timed++;
    } else {
        struct flow_counts change = flow_add(flow, &stamp, latency, &step);
        excuse_other_queue(meter, flow, &step, &change);
        is_new = !change.duplicates;
        meter->duplicates += !is_new;
        if (reception->counts.packets == 0)
            take_first(meter, source, packet, stamp.sent);
        if (change.timed)
            count_latency(meter, reception, flow, latency);
        flow_counts_add(&reception->counts, &change);
    }
    if (is_new) {
        timeline_add(&meter->timeline, meter->latest, stamp.sent, packet->size, latency);
        if (UNLIKELY(source->timeline))
            timeline_add(source->timeline, meter->latest, stamp.sent, packet->size, latency);
        if (latency != NEVER && stamp.sent >= source->gaps.latest) {
            source->last_latencies[1] = source->last_latencies[0];
            source->last_latencies[0] = latency;
        }
        gaps_add(&meter->gaps, &source->gaps, flow, stamp.copy, &step, &meter->timeline);
        reception->unique_bytes += packet->size;
        source->last_arrival = nanos_max(source->last_arrival, meter->latest);
    }
    reception->bytes += packet->size;
    reception->dscp[packet->dscp]++;
    flow->dscp = packet->dscp;
}
