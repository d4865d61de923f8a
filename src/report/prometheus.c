#include "report/prometheus.h"

#include <string.h>

#include "report/report.h"
#include "util/compiler.h"

/* A name that ends in _total is a counter, and any other a gauge. */
struct metric {
    const char *name; /* NULL ends a table */
    const char *key, *inner_key;
    const char *help;
    const char *label; /* where the value is an object, the label that its keys go under */
};

static const struct metric run_metrics[] = {
    {"uptime_seconds", "elapsed", NULL, "Time since the daemon started.", NULL},
    {"sources", "states", NULL, "Sources in each state.", "state"},
    {"unlisted_sources", "unlisted", NULL, "Sources with no series of their own.", NULL},
    {"lateness_seconds", "lateness", NULL, "Lateness of packets since the start.", "statistic"},
    {0},
};

static const struct metric result_metrics[] = {
    {"scheduled_packets_total", "scheduled", NULL, "Packets that fell due.", NULL},
    {"sent_packets_total", "packets", NULL, "Packets sent.", NULL},
    {"sent_bytes_total", "bytes", NULL, "Bytes sent.", NULL},
    {"dropped_packets_total", "dropped", NULL, "Packets that an output refused.", NULL},
    {"skipped_packets_total", "skipped", NULL, "Packets that were too late to send.", NULL},
    {"impaired_packets_total", "impaired", NULL, "Packets that a channel model removed.", NULL},
    {0},
};

static const struct metric source_metrics[] = {
    {"running", "running", NULL, "1 while the source is running.", NULL},
    {"copies", "count", NULL, "Copies of the source.", NULL},
    {"factor", "factor", NULL, "The factor of the last rescale.", NULL},
    {"lateness_seconds_total", "lateness", "total", "Summed over sent and dropped packets.", NULL},
    {0},
};

static const struct metric output_metrics[] = {
    {"up", "up", NULL, "1 unless the output has failed.", NULL},
    {"carrier", "carrier", NULL, "1 while the link has a carrier.", NULL},
    {"sent_packets_total", "packets", NULL, "Packets sent.", NULL},
    {"sent_bytes_total", "bytes", NULL, "Bytes sent.", NULL},
    {"dropped_packets_total", "drops", NULL, "Packets refused, by reason.", "reason"},
    {"reply_packets_total", "replies", "packets", "Replies from the server.", NULL},
    {"round_trip_seconds", "replies", "rtt", "Round trips since the output opened.", "statistic"},
    {0},
};

static const struct metric reception_metrics[] = {
    {"packets_total", "packets", NULL, "Stamped packets received.", NULL},
    {"bytes_total", "bytes", NULL, "Bytes of stamped packets received.", NULL},
    {"lost_packets", "lost", NULL, "Packets missing; a late arrival lowers it.", NULL},
    {"duplicate_packets_total", "duplicates", NULL, "Packets received again.", NULL},
    {"reordered_packets_total", "reordered", NULL, "Packets received out of order.", NULL},
    {"latency_seconds", "latency", NULL, "One-way latency since the start.", "statistic"},
    {"jitter_seconds", "jitter", NULL, "Interarrival jitter.", NULL},
    {"jitter_max_seconds", "jitter_max", NULL, "The highest jitter of any flow.", NULL},
    {"excused_packets", "excused", NULL, "Packets missing through the receiver's own drops.", NULL},
    {"link_down_packets", "link_down", NULL, "Packets unsent for want of a carrier or next hop.",
     NULL},
    {"longest_outage_seconds", "longest_outage", NULL, "The longest outage since the start.", NULL},
    {"packets_per_second", "pps", NULL, "The mean rate that has arrived.", NULL},
    {"bytes_per_second", "Bps", NULL, "The mean rate that has arrived.", NULL},
    {"mos", "mos", NULL, "Estimated mean opinion score of speech.", NULL},
    {0},
};

static const struct metric receiver_metrics[] = {
    {"foreign_packets_total", "foreign", NULL, "Packets received without a stamp.", NULL},
    {"possible_outage_seconds", "possible_outage", NULL,
     "The longest, with any that the receiver's own drops may explain.", NULL},
    {"unmeasured_packets", "unmeasured", NULL, "Packets sent that cannot be known on arrival.",
     NULL},
    {"ambiguous_packets", "ambiguous", NULL, "Replayed packets not told from equal ones.", NULL},
    {"incomplete_datagrams", "incomplete", NULL, "Datagrams that lack a fragment.", NULL},
    {"capture_drops_total", "capture_drops", NULL, "Packets that the receiver dropped.", NULL},
    {0},
};

static const struct metric port_metrics[] = {
    {"packets_total", "packets", NULL, "Stamped packets received.", NULL},
    {"bytes_total", "bytes", NULL, "Bytes of stamped packets received.", NULL},
    {"drops_total", "drops", NULL, "Frames of any kind that the port itself dropped.", NULL},
    {0},
};

static const struct metric verdict_metrics[] = {
    {"outcome", "outcomes", NULL, "1 for the outcome of the sources' limits so far.", "outcome"},
    {0},
};

/* The things that share metrics: one object, or a list whose names go under `label`. */
struct subjects {
    const char *prefix, *label;
    const json_t *json;
};

static void write_label(struct evbuffer *out, char opening, const char *label, const char *text)
{
    evbuffer_add_printf(out, "%c%s=\"", opening, label);
    while (*text) {
        size_t plain = strcspn(text, "\\\"\n");
        evbuffer_add(out, text, plain);
        text += plain;
        if (*text) {
            evbuffer_add_printf(out, "\\%c", *text == '\n' ? 'n' : *text);
            text++;
        }
    }
    evbuffer_add(out, "\"", 1);
}

static void write_sample(struct evbuffer *out, const struct subjects *subjects, const char *name,
                         const struct metric *metric, const char *key, const json_t *value)
{
    if (!json_is_number(value) && !json_is_boolean(value))
        return;
    evbuffer_add_printf(out, "freshet_%s%s", subjects->prefix, metric->name);
    if (name)
        write_label(out, '{', subjects->label, name);
    if (key)
        write_label(out, name ? ',' : '{', metric->label, key);
    evbuffer_add_printf(out, "%s %.16g\n", name || key ? "}" : "",
                        json_is_true(value) ? 1 : json_number_value(value));
}

static void write_subject(struct evbuffer *out, const struct subjects *subjects,
                          const struct metric *metric, const json_t *subject)
{
    const char *name = subjects->label ? report_text(subject, "name") : NULL;
    json_t *value = json_object_get(subject, metric->key);
    if (metric->inner_key)
        value = json_object_get(value, metric->inner_key);
    if (!metric->label) {
        write_sample(out, subjects, name, metric, NULL, value);
        return;
    }
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member)
        write_sample(out, subjects, name, metric, key, member);
}

static void write_metrics(struct evbuffer *out, struct subjects subjects,
                          const struct metric *metrics)
{
    for (const struct metric *metric = metrics; subjects.json && metric->name; metric++) {
        evbuffer_add_printf(out, "# HELP freshet_%s%s %s\n# TYPE freshet_%s%s %s\n",
                            subjects.prefix, metric->name, metric->help, subjects.prefix,
                            metric->name, strstr(metric->name, "_total") ? "counter" : "gauge");
        if (!subjects.label)
            write_subject(out, &subjects, metric, subjects.json);
        for (size_t i = 0; i < json_array_size(subjects.json); i++)
            write_subject(out, &subjects, metric, json_array_get(subjects.json, i));
    }
}

static json_t *index_by_name(const json_t *list)
{
    json_t *index = json_object();
    for (size_t i = 0; i < json_array_size(list); i++)
        json_object_set(index, report_text(json_array_get(list, i), "name"),
                        json_array_get(list, i));
    return index;
}

/* Copies of a list's entries, where `flag` says whether each is in this state. */
static json_t *with_state_flag(const json_t *list, const char *state, const char *flag)
{
    json_t *copies = json_array();
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *copy = json_copy(json_array_get(list, i));
        report_set(copy, flag, json_boolean(strcmp(report_text(copy, "state"), state) == 0));
        json_array_append_new(copies, copy);
    }
    return copies;
}

static void write_outputs(struct evbuffer *out, const json_t *summary)
{
    json_t *outputs = with_state_flag(json_object_get(summary, "outputs"), "open", "up");
    for (size_t i = 0; i < json_array_size(outputs); i++) {
        /* A series must be there at 0, or its first increase goes unseen. */
        json_t *drops = json_object();
        for (int reason = REFUSAL_NONE + 1; reason < REFUSALS; reason++)
            report_set(drops, report_drop_name((enum refusal)reason), json_integer(0));
        json_object_update(drops, json_object_get(json_array_get(outputs, i), "drops"));
        report_set(json_array_get(outputs, i), "drops", drops);
    }
    write_metrics(out, (struct subjects){"output_", "output", outputs}, output_metrics);
    json_decref(outputs);
}

/* Prometheus counts bytes, and never bits. */
static json_t *with_byte_rate(json_t *reception)
{
    json_t *copy = json_copy(reception);
    if (json_is_number(json_object_get(copy, "bps")))
        report_set(copy, "Bps", json_real(report_number(copy, "bps") / 8));
    return copy;
}

static void write_received(struct evbuffer *out, json_t *whole, const json_t *sources)
{
    json_t *received = with_byte_rate(whole);
    json_t *measured = index_by_name(json_object_get(received, "sources"));
    json_t *listed = json_array();
    for (size_t i = 0; i < json_array_size(sources); i++) {
        json_t *row = json_object_get(measured, report_text(json_array_get(sources, i), "name"));
        if (row)
            json_array_append_new(listed, with_byte_rate(row));
    }
    write_metrics(out, (struct subjects){"received_", NULL, received}, reception_metrics);
    write_metrics(out, (struct subjects){"received_", NULL, received}, receiver_metrics);
    write_metrics(out, (struct subjects){"source_received_", "source", listed}, reception_metrics);
    write_metrics(out,
                  (struct subjects){"port_received_", "port", json_object_get(received, "ports")},
                  port_metrics);
    json_decref(listed);
    json_decref(measured);
    json_decref(received);
}

static void write_outcome(struct evbuffer *out, const char *outcome)
{
    json_t *verdict =
        json_pack("{s{si si si}}", "outcomes", "passed", 0, "failed", 0, "unjudged", 0);
    report_set(json_object_get(verdict, "outcomes"), outcome, json_integer(1));
    write_metrics(out, (struct subjects){"verdict_", NULL, verdict}, verdict_metrics);
    json_decref(verdict);
}

void prometheus_write(const json_t *summary, struct evbuffer *out)
{
    json_t *sources = with_state_flag(json_object_get(summary, "sources"), "running", "running");
    write_metrics(out, (struct subjects){"", NULL, summary}, run_metrics);
    write_metrics(out, (struct subjects){"", NULL, summary}, result_metrics);
    write_metrics(out, (struct subjects){"source_", "source", sources}, result_metrics);
    write_metrics(out, (struct subjects){"source_", "source", sources}, source_metrics);
    write_outputs(out, summary);
    if (json_object_get(summary, "received"))
        write_received(out, json_object_get(summary, "received"), sources);
    if (json_object_get(summary, "verdict"))
        write_outcome(out, report_text(json_object_get(summary, "verdict"), "outcome"));
    json_decref(sources);
}

static void hold(json_t *entry, const json_t *previous)
{
    static const char *const keys[] = {"packets", "bytes"};
    /* A recall leaves this sum alone, so it falls only when a name is used again. */
    uint64_t offered = report_count(entry, "packets") + report_count(entry, "dropped");
    report_set(entry, "offered", json_integer((json_int_t)offered));
    if (offered < report_count(previous, "offered"))
        return;
    for (size_t i = 0; i < LENGTH(keys); i++)
        if (report_count(entry, keys[i]) < report_count(previous, keys[i]))
            json_object_set(entry, keys[i], json_object_get(previous, keys[i]));
}

void prometheus_hold_counts(json_t *summary, const json_t *previous)
{
    static const char *const lists[] = {"sources", "outputs"};
    hold(summary, previous);
    for (size_t i = 0; i < LENGTH(lists); i++) {
        json_t *earlier = index_by_name(json_object_get(previous, lists[i]));
        size_t index;
        json_t *entry;
        json_array_foreach (json_object_get(summary, lists[i]), index, entry)
            hold(entry, json_object_get(earlier, report_text(entry, "name")));
        json_decref(earlier);
    }
}
