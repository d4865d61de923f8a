#include "measure/meter_report.h"

#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "measure/flow_list.h"
#include "measure/source_loss.h"
#include "measure/voice.h"
#include "util/json_build.h"
#include "util/limits.h"
#include "util/memory.h"

/* Up to this share of a replay's packets may be mistaken for equal ones: p99 then still holds. */
#define MOST_AMBIGUOUS 0.01

/* Packets that took this much longer to arrive than to leave were held back by a queue. */
#define LEAST_BACKLOG_SHARE 0.01
#define LEAST_BACKLOG_SECONDS 0.005

/* An arrival may wait this long to be read, and a packet that is due this long to be sent. */
#define READING_SECONDS 0.05
#define SENDING_SECONDS 0.02

#define ROWS_BETWEEN_PAUSES 256

struct row {
    struct metered_source *source;  /* NULL where nothing arrived */
    const struct sent_source *sent; /* NULL for another sender's */
    uint32_t id;
    bool is_retired; /* it counts only in the totals */
    int64_t lost, excused, link_down;
    int64_t inexcusable; /* of the lost: the receiver dropped too few in its time */
    struct outages outages;
    struct loss_line *losses; /* where the source has a timeline of its own */
};

/* What is said of a source, or of all together. */
struct summary {
    struct reception reception;
    int64_t lost, excused, link_down;
    int64_t most_excused; /* since all that the receiver dropped may have been one source's */
    const struct outages *outages;
    double seconds;                 /* NAN where no rate can be told */
    double backlog;                 /* the part of them in which a queue was still emptying */
    double open_flows, due_packets; /* where a report or a stop has cut them short */
    nanos first_arrival, last_arrival;
    bool is_timed; /* the times of its losses are known */
    uint64_t unmeasured, ambiguous;
    bool hides_times, hides_loss; /* because equal packets could not be told apart */
};

static int by_id(const void *a, const void *b)
{
    return (int)((const struct row *)a)->id - (int)((const struct row *)b)->id;
}

static void pause_at(struct meter *meter, const struct meter_query *query, size_t step)
{
    if (!query->pause || step % ROWS_BETWEEN_PAUSES != ROWS_BETWEEN_PAUSES - 1)
        return;
    meter->paused_reports++;
    query->pause(query->context);
    meter->paused_reports--;
}

static struct row make_row(struct meter *meter, struct metered_source *source,
                           const struct sent_source *sent)
{
    if (source)
        meter_start_timeline(meter, source, NEVER, NEVER);
    return (struct row){
        source,
        sent,
        sent ? sent->id : source->id,
        .lost = source_missing(source, sent),
        .link_down = sent ? (int64_t)sent->link_down : 0,
        .losses = source && source->timeline ? must_allocate(1, sizeof(struct loss_line)) : NULL};
}

/* False if the report has it already, as when its name was used again during a pause. */
static bool mark_listed(const struct meter *meter, struct metered_source *source)
{
    if (!source)
        return true;
    bool is_new = source->report_mark != meter->reports;
    source->report_mark = meter->reports;
    return is_new;
}

/* Sources that appear during a pause are left out once the rows are full. */
static size_t list_others(struct meter *meter, const struct meter_query *query, struct row *rows,
                          size_t room)
{
    size_t count = 0;
    for (const struct retired_source *each = meter->retired; each && count < room;
         each = each->next) {
        struct metered_source *source = meter_find(meter, each->sent.id);
        if (!mark_listed(meter, source))
            continue;
        rows[count] = make_row(meter, source, &each->sent);
        rows[count++].is_retired = true;
    }
    size_t known = count;
    for (size_t i = 0; i < METER_BUCKETS; i++) {
        for (struct metered_source *source = meter->buckets[i]; source; source = source->next)
            if (count < room && mark_listed(meter, source) && source->reception.counts.packets > 0)
                rows[count++] = make_row(meter, source, NULL);
        if (meter->source_count > ROWS_BETWEEN_PAUSES)
            pause_at(meter, query, i);
    }
    qsort(rows + known, count - known, sizeof *rows, by_id);
    return count;
}

static size_t list_rows(struct meter *meter, const struct meter_query *query, struct row *rows,
                        size_t others)
{
    size_t count = 0;
    meter->reports += query->includes_others;
    for (; count < query->sent_count; count++) {
        struct metered_source *source = meter_find(meter, query->sent[count].id);
        if (query->includes_others)
            mark_listed(meter, source);
        rows[count] = make_row(meter, source, &query->sent[count]);
        pause_at(meter, query, count);
    }
    return count + (query->includes_others ? list_others(meter, query, rows + count, others) : 0);
}

/* Those between arrivals. Where nothing is missing, the sender's own drops made any gaps. */
static void find_outages(const struct meter *meter, struct row *rows, size_t count,
                         struct loss_line *losses)
{
    size_t waiting = 0;
    for (struct row *row = rows; row < rows + count; row++) {
        if (row->losses)
            *(row->source->gaps.own_preview = row->losses) = row->source->timeline->losses;
        if (row->source && row->lost + row->excused + row->link_down > 0) {
            outages_add_all(&row->outages, &row->source->gaps.outages);
            row->source->gaps.preview = &row->outages;
            waiting += row->source->gaps.waiting;
        }
    }
    if (waiting > 0)
        gaps_preview(&meter->gaps, losses);
    for (struct row *row = rows; row < rows + count; row++)
        if (row->source && row->lost + row->excused + row->link_down > 0)
            row->source->gaps.preview = NULL;
}

/* The middle of a bin can lie outside the exact range. */
static double percentile(const struct reception *reception, double fraction)
{
    nanos value = histogram_quantile(reception->latency, fraction);
    return nanos_to_seconds(
        nanos_min(nanos_max(value, reception->least_latency), reception->most_latency));
}

/* An outage of no more packets than the receiver dropped may be the receiver's own. */
static void add_outages(struct received_stats *stats, const struct summary *summary)
{
    int64_t missing = summary->lost + summary->excused + summary->link_down;
    stats->longest_outage = stats->possible_outage = NAN;
    if (!summary->is_timed || summary->reception.counts.packets + missing <= 0 ||
        summary->hides_loss || (summary->hides_times && summary->lost + summary->excused > 0))
        return;
    int64_t least_packets = missing > summary->excused ? summary->most_excused : INT64_MAX;
    nanos longest = outages_longest(summary->outages, least_packets);
    nanos possible = missing ? outages_longest(summary->outages, 0) : 0;
    assert(longest <= possible);
    outages_list(summary->outages, least_packets, stats);
    stats->longest_outage = longest == possible ? nanos_to_seconds(longest) : NAN;
    stats->possible_outage = nanos_to_seconds(possible);
}

/* `codec` is the RTP payload type of speech, or -1. */
static struct received_stats describe(const struct summary *summary, int codec,
                                      bool lists_histograms)
{
    const struct reception *reception = &summary->reception;
    const struct flow_counts *counts = &reception->counts;
    struct received_stats stats =
        flow_counts_describe(&(struct flow_row){.counts = *counts,
                                                .lost = summary->lost,
                                                .longest_burst = reception->longest_burst,
                                                .least_latency = reception->least_latency,
                                                .most_latency = reception->most_latency,
                                                .latency_sum = reception->latency_sum,
                                                .jitter_max = reception->jitter_max},
                             reception->timed_flows);
    stats.dscp = json_object();
    for (int value = 0; value < DSCP_VALUES; value++) {
        char key[4];
        if (reception->dscp[value] > 0 && snprintf(key, sizeof key, "%d", value) > 0)
            json_object_set_new(stats.dscp, key, json_integer(reception->dscp[value]));
    }
    stats.bytes = (uint64_t)reception->bytes;
    stats.flow_count = (uint64_t)reception->flow_count;
    stats.excused = (uint64_t)summary->excused;
    stats.link_down = (uint64_t)summary->link_down;
    stats.unmeasured = summary->unmeasured;
    stats.ambiguous = summary->ambiguous;
    stats.backlog = summary->backlog;
    stats.first_arrival = summary->first_arrival;
    stats.last_arrival = summary->last_arrival;
    stats.pps = (double)(counts->packets - counts->duplicates) / summary->seconds;
    stats.bps = 8 * (double)reception->unique_bytes / summary->seconds;
    /* Each flow may be about to send, but many do not all fall short together. */
    stats.rate_margin =
        (fmin(summary->open_flows, 2 * sqrt(summary->open_flows)) + summary->due_packets) /
        fmax((double)(counts->packets - counts->duplicates), 1);
    stats.mos = codec >= 0 && counts->timed > 0
                    ? voice_mos((uint8_t)codec, stats.latency.mean, stats.jitter, stats.loss,
                                flow_counts_mean_burst(counts))
                    : NAN;
    add_outages(&stats, summary);
    if (summary->hides_loss ||
        (summary->unmeasured > 0 && counts->packets + summary->lost + summary->excused == 0))
        stats.lost = stats.loss = stats.pps = stats.bps = NAN;
    if (summary->hides_times) {
        stats.latency = NO_TIMES;
        stats.jitter = stats.jitter_max = NAN;
    } else if (reception->latency) {
        stats.latency.p50 = counts->timed > 0 ? percentile(reception, 0.5) : NAN;
        stats.latency.p99 = counts->timed > 0 ? percentile(reception, 0.99) : NAN;
        stats.latency.histogram = lists_histograms ? histogram_to_json(reception->latency) : NULL;
    }
    return stats;
}

static int64_t absent_from(const struct row *row, size_t copy)
{
    const struct flow_counts *counts = &source_flow(row->source, copy)->counts;
    return greater((int64_t)row->sent->numbered[copy] - (counts->packets - counts->duplicates), 0);
}

/* The sender's and receiver's own drops are no loss, so each flow gets its share of the rest. */
static void list_flows(const struct row *row, double blamed, json_t *flows, size_t *listed)
{
    struct flow_packer packer = {flows, row->sent ? row->sent->name : NULL, .id = row->id};
    size_t known = row->sent ? row->sent->copies : 0;
    size_t heard = row->source ? row->source->flow_capacity : 0;
    int64_t absent = 0;
    for (size_t copy = 0; copy < known; copy++)
        absent += absent_from(row, copy);
    int64_t left = row->lost < absent ? row->lost : absent;
    for (size_t copy = 0; copy < known || copy < heard; copy++) {
        const struct flow *flow = source_flow(row->source, copy);
        int64_t lost = (int64_t)((double)flow->counts.missing * blamed);
        if (copy < known && row->sent->numbered[copy] > 0) {
            lost = absent > 0 ? (int64_t)((int128)absent_from(row, copy) * left / absent) : 0;
            absent -= absent_from(row, copy);
            left -= lost;
        }
        if (flow->counts.packets == 0 && (lost == 0 || *listed >= LIMIT_MEASURED_FLOWS))
            continue;
        struct flow_row entry = {.copy = (uint32_t)copy,
                                 .dscp = flow->dscp,
                                 .lost = lost,
                                 .least_latency = flow->least_transit,
                                 .most_latency = flow->most_transit,
                                 .latency_sum = flow->transit_sum,
                                 .jitter_max = flow->jitter_max};
        entry.counts = flow_with_ends(row->source, row->sent, copy, &entry.longest_burst);
        flow_packer_add(&packer, &entry);
        ++*listed;
    }
    flow_packer_end(&packer);
}

struct excuse {
    int64_t capture_drops;
    int64_t packets; /* that are missing, and do not count as lost */
    double blamed;   /* the share of the missing that do */
};

/* Sets aside what no drops can explain. Returns how many of them came while any of the rest ran. */
static int64_t find_inexcusable(const struct meter *meter, struct row *rows, size_t count,
                                bool has_forgotten)
{
    uint64_t drops = meter_own_drops(meter);
    uint64_t first = has_forgotten ? 0 : drops;
    for (struct row *row = rows; row < rows + count; row++) {
        row->inexcusable = source_inexcusable(row->sent, row->lost, drops);
        uint64_t own_first = row->sent ? row->sent->drops.first : 0;
        if (row->lost > row->inexcusable && own_first < first)
            first = own_first;
    }
    return first > 0 ? (int64_t)(drops - first) : INT64_MAX;
}

/* What the receiver itself dropped is no loss. Whose packets those were is unknown, so each gets
 * its share. `lost` starts as that of the forgotten sources. */
static struct excuse excuse_own_drops(const struct meter *meter, struct row *rows, size_t count,
                                      int64_t *lost)
{
    int64_t absent = greater(*lost - meter->forgotten_inexcusable, 0);
    int64_t most = find_inexcusable(meter, rows, count, absent > 0);
    for (size_t i = 0; i < count; i++) {
        *lost += rows[i].lost;
        absent += rows[i].lost - rows[i].inexcusable;
    }
    int64_t beyond = greater(absent - most, 0);
    int64_t left = greater(absent - beyond - (int64_t)(meter->capture_drops + meter->untracked), 0);
    struct excuse excuse = {.capture_drops = (int64_t)meter->capture_drops};
    /* A port also counts others' frames, so it answers for no more than are missing. */
    for (size_t i = 0; i < meter->port_count; i++) {
        int64_t drops = greater(meter->ports[i].drops, 0);
        drops = drops < left && !meter->ports[i].was_down ? drops : left;
        excuse.capture_drops += drops;
        left -= drops;
    }
    left += beyond;
    excuse.packets = absent - left;
    excuse.blamed =
        *lost > 0 ? (double)(*lost - excuse.packets) / (double)*lost : meter->capture_drops == 0;
    *lost -= excuse.packets;
    for (size_t i = 0; i < count && absent > 0; i++) {
        int64_t excusable = rows[i].lost - rows[i].inexcusable;
        int64_t own = (int64_t)((int128)excusable * left / absent);
        absent -= excusable;
        left -= own;
        rows[i].excused = excusable - own;
        rows[i].lost -= rows[i].excused;
    }
    return excuse;
}

/* A span from the first of some packets to the last is one gap short of the time that they took. */
static double seconds_of(nanos span, const struct flow_counts *counts)
{
    double packets = (double)(counts->packets - counts->duplicates + counts->missing);
    return span > 0 && packets > 1 ? nanos_to_seconds(span) * packets / (packets - 1) : NAN;
}

/* One late packet is no queue, so the last two must both have been held. */
static double backlog_of(const struct metered_source *source, const struct sent_source *sent)
{
    if (!source)
        return 0;
    nanos span = source->last_arrival - source->first_arrival;
    nanos added_delay = nanos_min(source->last_latencies[0], source->last_latencies[1]) -
                        source->reception.least_latency;
    double more =
        fmin(nanos_to_seconds(span - sent->paused) - sent->seconds, nanos_to_seconds(added_delay));
    return more > fmax(LEAST_BACKLOG_SHARE * sent->seconds, LEAST_BACKLOG_SECONDS) ? more : 0;
}

/* While a source runs, its last moments are not in the arrivals yet. */
static void allow_for_flight(struct summary *summary, const struct sent_source *sent)
{
    const struct flow_counts *counts = &summary->reception.counts;
    double arrived = (double)(counts->packets - counts->duplicates);
    if (arrived == 0)
        return;
    if (sent->is_cut_short)
        summary->open_flows = (double)summary->reception.flow_count;
    if (!sent->is_running)
        return;
    double on_the_way =
        (double)sent->packets - arrived - (double)(summary->lost + summary->excused);
    if (on_the_way > 0)
        summary->seconds -= fmin(
            sent->seconds * on_the_way / (double)sent->packets,
            READING_SECONDS + nanos_to_seconds(nanos_max(summary->reception.least_latency, 0)));
    summary->due_packets = sent->is_cut_short ? arrived * SENDING_SECONDS / sent->seconds : 0;
}

static struct summary summarise(struct row *row, int64_t all_excused, struct loss_line *losses)
{
    struct metered_source *source = row->source;
    int64_t excusable = row->lost + row->excused - row->inexcusable;
    struct summary summary = {.lost = row->lost,
                              .excused = row->excused,
                              .link_down = row->link_down,
                              .most_excused = all_excused < excusable ? all_excused : excusable,
                              .outages = &row->outages,
                              .seconds = NAN,
                              .is_timed = source != NULL};
    if (source) {
        summary.reception = source->reception;
        summary.first_arrival = source->first_arrival;
        summary.last_arrival = source->last_arrival;
    }
    if (row->sent) {
        const struct flow_counts *counts = &summary.reception.counts;
        summary.unmeasured = row->sent->unmeasured;
        summary.ambiguous = row->sent->ambiguous;
        summary.hides_times = (double)summary.ambiguous > MOST_AMBIGUOUS * (double)counts->packets;
        summary.hides_loss = (summary.ambiguous > 0 && counts->duplicates > 0) ||
                             (summary.hides_times && row->sent->doubled > 0);
    }
    if (row->sent && row->sent->seconds > 0) {
        summary.seconds = row->sent->seconds + (summary.backlog = backlog_of(source, row->sent));
        allow_for_flight(&summary, row->sent);
    } else if (!row->sent && source) { /* a queue that holds packets back must not raise the rate */
        summary.seconds = seconds_of(nanos_max(source->last_arrival - source->first_arrival,
                                               source->gaps.latest - source->gaps.earliest),
                                     &source->reception.counts);
    }
    source_add_ends(source, row->sent, &summary.reception, &row->outages, losses);
    return summary;
}

static void add_receiver(struct received_stats *stats, const struct meter *meter)
{
    stats->foreign = meter->foreign;
    stats->cut = meter->cut;
    stats->incomplete = (uint64_t)meter->fragments.incomplete;
    stats->untracked = meter->untracked;
    stats->clock = meter->clock;
    stats->ports.items = must_allocate(meter->port_count, sizeof *stats->ports.items);
    for (const struct metered_port *port = meter->ports; stats->ports.count < meter->port_count;
         port++)
        stats->ports.items[stats->ports.count++] =
            (struct port_stats){json_printable(port->name), port->packets, port->bytes,
                                port->drops < 0 ? NAN : (double)port->drops};
}

static nanos last_end(const struct meter_query *query)
{
    nanos end = 0;
    for (size_t i = 0; i < query->sent_count; i++)
        end = nanos_max(end, query->sent[i].end);
    return end;
}

static struct received_stats describe_row(const struct row *row, const struct summary *own,
                                          bool lists_histograms)
{
    struct received_stats stats =
        describe(own, row->source ? row->source->codec : -1, lists_histograms);
    stats.name = row->sent ? row->sent->name : NULL;
    stats.id = row->id;
    stats.inexcusable = (uint64_t)row->inexcusable;
    if (row->source && row->losses)
        timeline_report(row->source->timeline, row->losses, row->lost, &stats);
    return stats;
}

static void release_row(struct row *row)
{
    outages_free(&row->outages);
    if (row->losses)
        row->source->gaps.own_preview = NULL;
    free(row->losses);
}

struct received_stats *meter_report(struct meter *meter, const struct meter_query *query)
{
    size_t others = query->includes_others ? meter->source_count + meter->retired_count : 0;
    struct row *rows = must_allocate(query->sent_count + others, sizeof *rows);
    size_t count = list_rows(meter, query, rows, others);
    struct outages outages = {0};
    struct summary all = {.reception.latency = must_allocate(1, sizeof(struct histogram)),
                          .lost = query->includes_others ? meter->forgotten_lost : 0,
                          .outages = &outages,
                          .seconds = NAN,
                          .is_timed = true,
                          .unmeasured = query->unmeasured};
    struct excuse excuse = excuse_own_drops(meter, rows, count, &all.lost);
    all.excused = all.most_excused = excuse.packets;
    if (query->includes_others) {
        reception_add(&all.reception, &meter->forgotten);
        all.link_down = meter->forgotten_link_down;
        outages_add_all(&outages, &meter->forgotten_outages);
    }
    struct loss_line losses = meter->timeline.losses;
    find_outages(meter, rows, count, &losses);

    struct received_stats *sources = must_allocate(count, sizeof *sources);
    size_t source_count = 0;
    json_t *flows = query->lists_flows ? json_array() : NULL;
    size_t listed = 0;
    nanos end = last_end(query);
    for (struct row *row = rows; row < rows + count; row++) {
        struct summary own = summarise(row, excuse.packets, &losses);
        reception_add(&all.reception, &own.reception);
        outages_add_all(&outages, &row->outages);
        all.is_timed &= own.is_timed || row->lost + row->excused == 0;
        all.seconds = fmax(all.seconds, own.seconds);
        if (row->sent)
            all.backlog = fmax(all.backlog, own.backlog - nanos_to_seconds(end - row->sent->end));
        all.open_flows += own.open_flows;
        all.due_packets += own.due_packets;
        all.link_down += own.link_down;
        all.unmeasured += own.unmeasured;
        all.ambiguous += own.ambiguous;
        all.hides_times |= own.hides_times;
        all.hides_loss |= own.hides_loss;
        if (!row->is_retired)
            sources[source_count++] = describe_row(row, &own, query->lists_histograms);
        if (flows && !row->is_retired)
            list_flows(row, excuse.blamed, flows, &listed);
        release_row(row);
        pause_at(meter, query, (size_t)(row - rows));
    }
    if (query->seconds > 0)
        all.seconds = query->seconds + all.backlog;
    else if (query->sent_count == 0)
        all.seconds = fmax(all.seconds, seconds_of(meter->timeline.latest, &all.reception.counts));
    struct received_stats *report = must_allocate(1, sizeof *report);
    *report = describe(&all, -1, query->lists_histograms);
    add_receiver(report, meter);
    report->capture_drops = (uint64_t)excuse.capture_drops;
    report->sources.items = sources;
    report->sources.count = source_count;
    report->flows = flows;
    if (query->lists_intervals)
        timeline_report(&meter->timeline, &losses, all.lost, report);
    outages_free(&outages);
    free(all.reception.latency);
    free(rows);
    return report;
}
