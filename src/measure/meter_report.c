#include "measure/meter_report.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/compiler.h"
#include "base/json_build.h"
#include "base/limits.h"
#include "base/memory.h"
#include "measure/voice.h"

struct row {
    const struct metered_source *source; /* NULL where nothing arrived */
    const char *name;
    uint32_t id;
    int64_t lost, excused;
    const struct sent_source *sent; /* NULL for another sender's */
};

static const struct reception nothing;

static const struct reception *reception_of(const struct row *row)
{
    return row->source ? &row->source->reception : &nothing;
}

static int64_t greater(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t lost_of_sent(const struct sent_source *sent, const struct flow_counts *counts)
{
    int64_t absent = greater((int64_t)sent->packets - (counts->packets - counts->duplicates), 0);
    if (sent->in_flight == 0)
        return absent;
    /* The sender's own drops leave gaps too. */
    return greater(
        greater(counts->missing - (int64_t)sent->dropped, absent - (int64_t)sent->in_flight), 0);
}

static int by_id(const void *a, const void *b)
{
    return (int)((const struct row *)a)->id - (int)((const struct row *)b)->id;
}

static size_t list_rows(struct meter *meter, const struct meter_query *query, struct row *rows)
{
    size_t count = 0;
    meter->reports++;
    for (; count < query->sent_count; count++) {
        const struct sent_source *sent = &query->sent[count];
        struct metered_source *source = meter_find(meter, sent->id);
        rows[count] = (struct row){source, sent->name, sent->id, 0, 0, sent};
        rows[count].lost = lost_of_sent(sent, &reception_of(&rows[count])->counts);
        if (source)
            source->report_mark = meter->reports;
    }
    for (size_t i = 0; query->includes_others && i < METER_BUCKETS; i++)
        for (const struct metered_source *source = meter->buckets[i]; source; source = source->next)
            if (source->report_mark != meter->reports)
                rows[count++] = (struct row){
                    source, NULL, source->id, source->reception.counts.missing, 0, NULL};
    qsort(rows + query->sent_count, count - query->sent_count, sizeof *rows, by_id);
    return count;
}

static double loss_of(const struct flow_counts *counts, int64_t lost)
{
    return lost > 0 ? (double)lost / (double)(lost + counts->packets - counts->duplicates) : 0;
}

static double mean_burst(const struct flow_counts *counts)
{
    return counts->bursts > 0 ? (double)counts->missing / (double)counts->bursts : 0;
}

static json_t *describe_counts(const struct flow_counts *counts, int64_t flows, int64_t lost,
                               int64_t longest)
{
    bool has_bursts = lost > 0 && counts->bursts > 0;
    return json_pack(
        "{sI sI sf sI sI s{sI sf sI} so}", "packets", (json_int_t)counts->packets, "lost",
        (json_int_t)lost, "loss", loss_of(counts, lost), "duplicates",
        (json_int_t)counts->duplicates, "reordered", (json_int_t)counts->reordered, "loss_bursts",
        "count", (json_int_t)(has_bursts ? counts->bursts : 0), "mean",
        has_bursts ? mean_burst(counts) : 0, "longest",
        (json_int_t)(has_bursts ? greater(longest, (int64_t)ceil(mean_burst(counts))) : 0),
        "jitter", json_figure(flows > 0 ? fmax(counts->jitter, 0) / (double)flows / 1e9 : NAN));
}

static json_t *describe_latency(const struct reception *reception)
{
    static const char *const keys[] = {"p50", "p99"};
    static const double fractions[] = {0.5, 0.99};
    int64_t count = reception->counts.timed;
    if (count == 0)
        return json_pack("{sn sn sn sn sn}", "min", "mean", "p50", "p99", "max");
    json_t *latency = json_pack("{sf sf}", "min", nanos_to_seconds(reception->least_latency),
                                "mean", reception->latency_sum / (double)count / 1e9);
    for (size_t i = 0; i < LENGTH(keys); i++) {
        nanos value = reception->latency ? histogram_quantile(reception->latency, fractions[i]) : 0;
        value = nanos_min(nanos_max(value, reception->least_latency), reception->most_latency);
        json_object_set_new(latency, keys[i],
                            reception->latency ? json_real(nanos_to_seconds(value)) : json_null());
    }
    json_object_set_new(latency, "max", json_real(nanos_to_seconds(reception->most_latency)));
    return latency;
}

static json_t *describe_reception(const struct reception *reception, int64_t lost, int64_t longest)
{
    json_t *dscp = json_object();
    for (int value = 0; value < DSCP_VALUES; value++) {
        char key[4];
        if (reception->dscp[value] > 0 && snprintf(key, sizeof key, "%d", value) > 0)
            json_object_set_new(dscp, key, json_integer(reception->dscp[value]));
    }
    json_t *entry = describe_counts(&reception->counts, reception->timed_flows, lost, longest);
    json_set_figure(entry, "jitter_max",
                    reception->timed_flows ? reception->jitter_max / 1e9 : NAN);
    json_object_update_new(entry, json_pack("{sI so so sI}", "bytes", (json_int_t)reception->bytes,
                                            "latency", describe_latency(reception), "dscp", dscp,
                                            "flow_count", (json_int_t)reception->flow_count));
    return entry;
}

static void add_histogram(json_t *entry, const struct reception *reception)
{
    if (reception->latency)
        json_object_set_new(json_object_get(entry, "latency"), "histogram",
                            histogram_to_json(reception->latency));
}

static int64_t longest_gap(const struct metered_source *source)
{
    int64_t longest = 0;
    for (size_t copy = 0;
         source && source->reception.counts.bursts > 0 && copy < source->flow_capacity; copy++)
        longest =
            source->flows[copy] ? greater(longest, flow_longest_gap(source->flows[copy])) : longest;
    return longest;
}

static json_t *describe_row(const struct row *row, int64_t longest)
{
    const struct reception *reception = reception_of(row);
    const struct flow_counts *counts = &reception->counts;
    json_t *entry = json_pack("{ss* sI}", "name", row->name, "id", (json_int_t)row->id);
    json_object_update_new(entry, describe_reception(reception, row->lost, longest));
    json_object_set_new(entry, "excused", json_integer(row->excused));
    if (row->source && row->source->codec >= 0 && counts->timed > 0)
        json_object_set_new(
            entry, "mos",
            json_real(voice_mos((uint8_t)row->source->codec,
                                reception->latency_sum / (double)counts->timed / 1e9,
                                counts->jitter / (double)reception->timed_flows / 1e9,
                                loss_of(counts, row->lost), mean_burst(counts))));
    return entry;
}

static json_t *describe_flow(const struct row *row, size_t copy, const struct flow *flow,
                             int64_t lost)
{
    int64_t count = flow->counts.timed;
    json_t *entry = json_pack("{sI ss* sI}", "source", (json_int_t)row->id, "name", row->name,
                              "copy", (json_int_t)copy);
    json_object_update_new(entry,
                           describe_counts(&flow->counts, count > 0, lost, flow_longest_gap(flow)));
    json_object_set_new(entry, "latency",
                        count > 0
                            ? json_pack("{sf sf sf}", "min", nanos_to_seconds(flow->least_transit),
                                        "mean", flow->transit_sum / (double)count / 1e9, "max",
                                        nanos_to_seconds(flow->most_transit))
                            : json_pack("{sn sn sn}", "min", "mean", "max"));
    json_object_set_new(entry, "dscp",
                        flow->counts.packets > 0 ? json_integer(flow->dscp) : json_null());
    return entry;
}

static const struct flow *flow_of(const struct row *row, size_t copy)
{
    static const struct flow unheard;
    bool is_heard = row->source && copy < row->source->flow_capacity && row->source->flows[copy];
    return is_heard ? row->source->flows[copy] : &unheard;
}

static int64_t absent_from(const struct row *row, size_t copy)
{
    const struct flow_counts *counts = &flow_of(row, copy)->counts;
    return greater((int64_t)row->sent->numbered[copy] - (counts->packets - counts->duplicates), 0);
}

/* The sender's and receiver's own drops are no loss, so each flow gets its share of the rest. */
static void list_flows(const struct row *row, double blamed, json_t *flows)
{
    size_t known = row->sent ? row->sent->copies : 0;
    size_t heard = row->source ? row->source->flow_capacity : 0;
    int64_t absent = 0;
    for (size_t copy = 0; copy < known; copy++)
        absent += absent_from(row, copy);
    int64_t left = row->lost < absent ? row->lost : absent;
    for (size_t copy = 0; copy < known || copy < heard; copy++) {
        const struct flow *flow = flow_of(row, copy);
        int64_t lost = (int64_t)((double)flow->counts.missing * blamed);
        if (copy < known && row->sent->numbered[copy] > 0) {
            lost = absent > 0 ? (int64_t)((int128)absent_from(row, copy) * left / absent) : 0;
            absent -= absent_from(row, copy);
            left -= lost;
        }
        if (flow->counts.packets > 0 || (lost > 0 && json_array_size(flows) < LIMIT_MEASURED_FLOWS))
            json_array_append_new(flows, describe_flow(row, copy, flow, lost));
    }
}

struct excuse {
    int64_t capture_drops;
    int64_t packets; /* that are missing, and do not count as lost */
    double blamed;   /* the share of the missing that do */
};

/* What the receiver itself dropped is no loss. Whose packets those were is unknown, so each gets
 * its share. */
static struct excuse excuse_own_drops(const struct meter *meter, struct row *rows, size_t count,
                                      int64_t *lost)
{
    int64_t absent = *lost;
    for (size_t i = 0; i < count; i++)
        absent += rows[i].lost;
    int64_t left = greater(absent - (int64_t)(meter->capture_drops + meter->untracked), 0);
    struct excuse excuse = {.capture_drops = (int64_t)meter->capture_drops};
    /* A port also counts others' frames, so it answers for no more than are missing. */
    for (size_t i = 0; i < meter->port_count; i++) {
        int64_t drops = greater(meter->ports[i].drops, 0);
        drops = drops < left ? drops : left;
        excuse.capture_drops += drops;
        left -= drops;
    }
    *lost = left;
    excuse.packets = absent - left;
    excuse.blamed = absent > 0 ? (double)left / (double)absent : meter->capture_drops == 0;
    for (size_t i = 0; i < count && absent > 0; i++) {
        int64_t own = (int64_t)((int128)rows[i].lost * left / absent);
        absent -= rows[i].lost;
        rows[i].excused = rows[i].lost - own;
        left -= rows[i].lost = own;
    }
    return excuse;
}

static json_t *describe_ports(const struct meter *meter)
{
    json_t *ports = json_array();
    for (const struct metered_port *port = meter->ports; port < meter->ports + meter->port_count;
         port++)
        json_array_append_new(
            ports, json_pack("{so sI sI so}", "name", json_printable(port->name), "packets",
                             (json_int_t)port->packets, "bytes", (json_int_t)port->bytes, "drops",
                             port->drops < 0 ? json_null() : json_integer(port->drops)));
    return ports;
}

json_t *meter_report(struct meter *meter, const struct meter_query *query)
{
    struct row *rows = must_allocate(
        query->sent_count + (query->includes_others ? meter->source_count : 0), sizeof *rows);
    size_t count = list_rows(meter, query, rows);
    int64_t lost = query->includes_others ? meter->forgotten_lost : 0;
    struct excuse excuse = excuse_own_drops(meter, rows, count, &lost);
    double blamed = excuse.blamed;

    struct reception sum = {.latency = must_allocate(1, sizeof(struct histogram))};
    if (query->includes_others)
        reception_add(&sum, &meter->forgotten);
    json_t *sources = json_array();
    json_t *flows = query->lists_flows ? json_array() : NULL;
    int64_t longest = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t own_longest = longest_gap(rows[i].source);
        longest = greater(longest, own_longest);
        reception_add(&sum, reception_of(&rows[i]));
        json_array_append_new(sources, describe_row(&rows[i], own_longest));
        if (query->lists_histograms)
            add_histogram(json_array_get(sources, i), reception_of(&rows[i]));
        if (flows)
            list_flows(&rows[i], blamed, flows);
    }
    json_t *report = describe_reception(&sum, lost, longest);
    if (query->lists_histograms)
        add_histogram(report, &sum);
    json_object_update_new(
        report,
        json_pack("{sI sI sI sI sI so ss so so* so*}", "foreign", (json_int_t)meter->foreign, "cut",
                  (json_int_t)meter->cut, "untracked", (json_int_t)meter->untracked,
                  "capture_drops", (json_int_t)excuse.capture_drops, "excused",
                  (json_int_t)excuse.packets, "ports", describe_ports(meter), "clock", meter->clock,
                  "sources", sources, "flows", flows, "intervals",
                  query->lists_intervals ? timeline_report(&meter->timeline, blamed) : NULL));
    free(sum.latency);
    free(rows);
    return report;
}
