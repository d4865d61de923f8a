/* Reports for people. */
#include <inttypes.h>
#include <string.h>

#include "measure/stats.h"
#include "report/check_words.h"
#include "report/report.h"
#include "report/shown.h"
#include "report/table.h"
#include "report/text_measured.h"
#include "trace/pcap/link_types.h"
#include "util/units.h"

#define MOST_ROWS 50

static struct phrase count_of(const json_t *object, const char *key)
{
    return phrase_count(report_count(object, key));
}

static struct phrase scaled(const json_t *object, const char *key, const char *unit)
{
    return phrase_scaled(report_number(object, key), unit);
}

static struct phrase time_of(const json_t *object, const char *key)
{
    return phrase_time(report_number(object, key));
}

static struct phrase plain(double number)
{
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%.5g", number);
    return phrase;
}

static void print_sources(const json_t *report, const char *alignment, const char *const *headings,
                          void (*add_row)(struct table *, const json_t *), size_t most, FILE *out)
{
    const json_t *sources = json_object_get(report, "sources");
    struct table table = {.alignment = alignment};
    table_add_row(&table, headings);
    for (size_t i = 0; i < json_array_size(sources) && i < most; i++)
        add_row(&table, json_array_get(sources, i));
    table_print(&table, out);
    if (json_array_size(sources) > most)
        fprintf(out, "... and %s more, which --json lists\n",
                phrase_count(json_array_size(sources) - most).text);
}

static void print_replies(const json_t *replies, FILE *out)
{
    const json_t *trips = json_object_get(replies, "rtt");
    fprintf(out, "          %s replies (%s)\n", count_of(replies, "packets").text,
            scaled(replies, "bytes", "B").text);
    if (json_is_object(trips))
        fprintf(out, "          round trip: least %s, median %s, 99th percentile %s, worst %s\n",
                time_of(trips, "min").text, time_of(trips, "p50").text, time_of(trips, "p99").text,
                time_of(trips, "max").text);
    if (report_count(replies, "overflow") > 0)
        fprintf(out,
                "          %s more overflowed Freshet's own sockets; raise net.core.rmem_max\n",
                count_of(replies, "overflow").text);
}

static void print_connections(const json_t *output, FILE *out)
{
    const json_t *pressure = json_object_get(output, "backpressure");
    if (report_count(output, "connects") > 0)
        fprintf(out, "          %s connections (%s of them reconnects), %s of replies\n",
                count_of(output, "connects").text, count_of(output, "reconnects").text,
                scaled(output, "reply_bytes", "B").text);
    if (*report_text(output, "last_error"))
        fprintf(out, "          %s attempts failed and %s connections were lost: %s\n",
                count_of(output, "connect_failures").text, count_of(output, "disconnects").text,
                report_text(output, "last_error"));
    if (report_count(pressure, "stalls") > 0)
        fprintf(out, "          back-pressure held up sending %s times, for %s in all\n",
                count_of(pressure, "stalls").text, time_of(pressure, "time").text);
}

static void print_output(const json_t *output, FILE *out)
{
    const char *file = report_text(output, "file");
    fprintf(out, "Output    %s %s", report_text(output, "kind"),
            *file ? file : report_text(output, "target"));
    if (*report_text(output, "backend"))
        fprintf(out, ", through %s", report_text(output, "backend"));
    if (*report_text(output, "mode"))
        fprintf(out, " (%s)", report_text(output, "mode"));
    if (*report_text(output, "reason"))
        fprintf(out, ": %s", report_text(output, "reason"));
    fputc('\n', out);
    if (*report_text(output, "error"))
        fprintf(out, "          failed: %s\n", report_text(output, "error"));
    if (report_count(output, "rejections") > 0)
        fprintf(out, "          %s ICMP errors came back: the port is closed or out of reach\n",
                count_of(output, "rejections").text);
    if (json_object_get(output, "replies"))
        print_replies(json_object_get(output, "replies"), out);
    if (json_object_get(output, "connects"))
        print_connections(output, out);
    const char *reason;
    json_t *count;
    json_object_foreach (json_object_get(output, "drops"), reason, count) {
        const struct statistic *row = stats_find(drop_rows, reason);
        fprintf(out, "          dropped %s: %s\n",
                phrase_count((uint64_t)json_integer_value(count)).text, row ? row->help : reason);
    }
}

static void print_replay(const json_t *source, FILE *out)
{
    const json_t *reasons = json_object_get(source, "unusable_reasons");
    for (enum unusable reason = USABLE + 1; reasons && reason < UNUSABLES; reason++)
        if (report_count(reasons, unusable_name(reason)) > 0)
            fprintf(out, "Unusable  %s in %s: %s\n", count_of(reasons, unusable_name(reason)).text,
                    shown(report_text(source, "name")).text, unusable_meaning(reason));
    if (report_count(source, "filtered") > 0)
        fprintf(out, "Filtered  %s out of %s\n", count_of(source, "filtered").text,
                shown(report_text(source, "name")).text);
    if (report_number(source, "slid") > 0)
        fprintf(out, "Slid      %s fell %s behind its schedule\n",
                shown(report_text(source, "name")).text, time_of(source, "slid").text);
}

static void print_http(const json_t *source, FILE *out)
{
    const json_t *http = json_object_get(source, "http");
    const json_t *status = json_object_get(http, "status");
    const json_t *errors = json_object_get(http, "errors");
    const json_t *times = json_object_get(http, "response_time");
    if (!http)
        return;
    fprintf(out, "HTTP      %s: %s responses (%s 2xx, %s 3xx, %s 4xx, %s 5xx)\n",
            shown(report_text(source, "name")).text, count_of(http, "responses").text,
            count_of(status, "2xx").text, count_of(status, "3xx").text,
            count_of(status, "4xx").text, count_of(status, "5xx").text);
    fprintf(out, "          median %s, 99%% %s, most %s\n", time_of(times, "p50").text,
            time_of(times, "p99").text, time_of(times, "max").text);
    fprintf(out, "          %s not connected, %s timed out, %s broken\n",
            count_of(errors, "connect").text, count_of(errors, "timeout").text,
            count_of(errors, "broken").text);
}

static const char *explain_bottleneck(const char *name)
{
    if (strcmp(name, "sending") == 0)
        return "the generator could not keep up: sending took most of its time; add --threads, or "
               "lower the rate";
    if (strcmp(name, "drawing") == 0)
        return "the generator could not keep up: its models took most of its time; add --threads, "
               "or lower the load";
    if (strcmp(name, "queue") == 0)
        return "the generator waited for a full queue";
    return "the generator was stalled, and could not keep up; give it a free core with --cpus";
}

static void add_run_row(struct table *table, const json_t *source)
{
    table_add_row(
        table, (const char *[]){report_text(source, "name"), report_text(source, "state"),
                                count_of(source, "count").text, count_of(source, "packets").text,
                                scaled(source, "bytes", "B").text, count_of(source, "dropped").text,
                                count_of(source, "skipped").text});
}

static void print_shard(const json_t *shard, FILE *out)
{
    fprintf(out, "Shard     %" PRIu64 "/%" PRIu64 " on %s", report_count(shard, "index"),
            report_count(shard, "count"), report_text(shard, "host"));
    if (report_number(shard, "late") > 0)
        fprintf(out, ", started %s late", time_of(shard, "late").text);
    fputc('\n', out);
}

void report_print_run(const json_t *report, FILE *out)
{
    bool is_virtual = strcmp(report_text(report, "clock"), "virtual") == 0;
    const json_t *lateness = json_object_get(report, "lateness");
    fprintf(out, "Sent      %s packets (%s) in %s%s: %s, %s\n", count_of(report, "packets").text,
            scaled(report, "bytes", "B").text, time_of(report, "elapsed").text,
            is_virtual ? " of virtual time" : "", scaled(report, "pps", "pps").text,
            scaled(report, "bps", "bit/s").text);
    fprintf(out, "Missed    %s dropped and %s%s skipped, of %s scheduled\n",
            count_of(report, "dropped").text,
            json_is_true(json_object_get(report, "skipped_is_estimate")) ? "about " : "",
            count_of(report, "skipped").text, count_of(report, "scheduled").text);
    if (report_count(report, "impaired") > 0)
        fprintf(out, "Impaired  %s were dropped on purpose, by \"errors\"\n",
                count_of(report, "impaired").text);
    if (*report_text(report, "bottleneck"))
        fprintf(out, "Behind    %s\n", explain_bottleneck(report_text(report, "bottleneck")));
    if (report_number(lateness, "max") > 0)
        fprintf(out, "Lateness  median %s, 99th percentile %s, worst %s\n",
                time_of(lateness, "p50").text, time_of(lateness, "p99").text,
                time_of(lateness, "max").text);
    size_t index;
    json_t *output;
    json_t *source;
    json_array_foreach (json_object_get(report, "sources"), index, source) {
        print_replay(source, out);
        print_http(source, out);
    }
    json_array_foreach (json_object_get(report, "outputs"), index, output) {
        print_output(output, out);
    }
    if (json_object_get(report, "shard"))
        print_shard(json_object_get(report, "shard"), out);
    for (size_t i = 0; i < json_array_size(json_object_get(report, "shards")); i++)
        print_shard(json_array_get(json_object_get(report, "shards"), i), out);
    if (*missing_shards_words(report).text)
        fprintf(out, "Partial   %s\n", missing_shards_words(report).text);
    if (report_count(report, "without_receiver") > 0)
        fprintf(out, "Unseen    %s were sent by runs that had no receiver\n",
                count_of(report, "without_receiver").text);
    fprintf(out, "Seed      %" PRIu64 "\n\n", report_count(report, "seed"));
    print_sources(
        report, "llrrrrr",
        (const char *[]){"SOURCE", "STATE", "COPIES", "PACKETS", "BYTES", "DROPPED", "SKIPPED"},
        add_run_row, MOST_ROWS, out);
    if (json_object_get(report, "received"))
        fputc('\n', out);
    report_print_received(json_object_get(report, "received"), out);
    report_print_verdict(json_object_get(report, "verdict"), out);
}

static void add_list_row(struct table *table, const json_t *source)
{
    table_add_row(table,
                  (const char *[]){report_text(source, "name"), report_text(source, "state"),
                                   report_text(source, "model"), count_of(source, "count").text,
                                   plain(report_number(source, "factor")).text,
                                   scaled(source, "pps", "pps").text,
                                   scaled(source, "bps", "bit/s").text});
}

void report_print_list(const json_t *report, FILE *out)
{
    print_sources(report, "lllrrrr",
                  (const char *[]){"SOURCE", "STATE", "MODEL", "COPIES", "FACTOR", "MEAN", "LOAD"},
                  add_list_row, SIZE_MAX, out);
}

static void add_check_row(struct table *table, const json_t *source)
{
    bool bounded = json_is_number(json_object_get(source, "peak_pps"));
    struct phrase peak = scaled(source, "peak_pps", "pps");
    table_add_row(table, (const char *[]){report_text(source, "name"), report_text(source, "model"),
                                          count_of(source, "count").text,
                                          plain(report_number(source, "mean_size")).text,
                                          scaled(source, "pps", "pps").text,
                                          scaled(source, "bps", "bit/s").text,
                                          bounded ? peak.text : "unbounded"});
}

void report_print_check(const json_t *report, FILE *out)
{
    print_sources(report, "llrrrrr",
                  (const char *[]){"SOURCE", "MODEL", "COPIES", "SIZE", "MEAN", "LOAD", "PEAK"},
                  add_check_row, MOST_ROWS, out);
    fprintf(out, "\nIn all, %s and %s, in about %s of memory.\n", scaled(report, "pps", "pps").text,
            scaled(report, "bps", "bit/s").text, scaled(report, "memory", "B").text);
}
