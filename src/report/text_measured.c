#include "report/text_measured.h"

#include <string.h>

#include "measure/flow_list.h"
#include "report/check_words.h"
#include "report/page.h"
#include "report/report.h"
#include "report/shown.h"
#include "report/table.h"
#include "util/limits.h"
#include "util/text.h"

#define MOST_ROWS 50
#define MOST_OUTAGES 10

/* With fewer digits than a page has room for. */
static struct phrase show(const json_t *value, enum figure figure)
{
    struct phrase phrase = {"-"};
    double number = json_number_value(value);
    if (!json_is_number(value))
        return phrase;
    if (figure == FIGURE_FRACTION)
        snprintf(phrase.text, sizeof phrase.text, "%.3g%%", 100 * number);
    else if (figure == FIGURE_NUMBER)
        snprintf(phrase.text, sizeof phrase.text, "%.4g", number);
    else
        phrase = figure_phrase(number, figure == FIGURE_TEXT ? FIGURE_COUNT : figure);
    return phrase;
}

static struct phrase member(const json_t *object, const char *key, enum figure figure)
{
    return show(json_object_get(object, key), figure);
}

/* `rows` may be only the first of `count`. */
static void print_first_rows(const char *title, const json_t *rows, size_t count,
                             const struct page_field *columns, FILE *out)
{
    if (json_array_size(rows) == 0)
        return;
    char alignment[16] = "";
    struct table table = {.alignment = alignment};
    for (const struct page_field *column = columns; column->label; column++) {
        text_append(alignment, sizeof alignment, column->figure == FIGURE_TEXT ? "l" : "r");
        table_add(&table, column->label);
    }
    for (size_t i = 0; i < json_array_size(rows) && i < MOST_ROWS; i++) {
        for (const struct page_field *column = columns; column->label; column++) {
            const json_t *value = figure_find(json_array_get(rows, i), column->path);
            struct phrase shown = show(value, column->figure);
            table_add(&table, json_is_string(value) ? json_string_value(value) : shown.text);
        }
    }
    fprintf(out, *title ? "\n%s\n" : "\n%s", title);
    table_print(&table, out);
    size_t shown_count = json_array_size(rows) < MOST_ROWS ? json_array_size(rows) : MOST_ROWS;
    if (count > shown_count)
        fprintf(out, "... and %s more, which --json lists\n",
                phrase_count(count - shown_count).text);
}

static void print_rows(const char *title, const json_t *rows, const struct page_field *columns,
                       FILE *out)
{
    print_first_rows(title, rows, json_array_size(rows), columns, out);
}

static bool keep_first(json_t *flow, void *rows)
{
    json_array_append(rows, flow);
    return json_array_size(rows) < MOST_ROWS;
}

static void print_outages(const json_t *received, FILE *out)
{
    static const struct page_field outages[] = {
        {"OUTAGE AT", "start", FIGURE_TIME}, {"FOR", "duration", FIGURE_TIME}, {0}};
    json_t *all = json_object_get(received, "outages");
    json_t *longest = json_array();
    for (size_t i = 0; i < json_array_size(all) && i < LIMIT_OUTAGES; i++)
        json_array_append(longest, json_array_get(all, i));
    while (json_array_size(longest) > MOST_OUTAGES) {
        size_t shortest = 0;
        for (size_t i = 1; i < json_array_size(longest); i++)
            if (report_number(json_array_get(longest, i), "duration") <=
                report_number(json_array_get(longest, shortest), "duration"))
                shortest = i;
        json_array_remove(longest, shortest);
    }
    print_first_rows("", longest, json_array_size(all), outages, out);
    json_decref(longest);
}

static void print_rate_and_outage(const json_t *received, FILE *out)
{
    if (json_is_number(json_object_get(received, "pps")))
        fprintf(out, "Rate      %s, %s\n", member(received, "pps", FIGURE_PPS).text,
                member(received, "bps", FIGURE_BPS).text);
    if (report_number(received, "longest_outage") > 0)
        fprintf(out, "Outage    the longest lasted %s\n",
                member(received, "longest_outage", FIGURE_TIME).text);
    else if (report_number(received, "possible_outage") > 0)
        fprintf(out, "Outage    one of up to %s may be hidden by the receiver's own drops\n",
                member(received, "possible_outage", FIGURE_TIME).text);
    if (report_count(received, "incomplete") > 0)
        fprintf(out, "Partial   %s datagrams lack a fragment, so they have not arrived\n",
                member(received, "incomplete", FIGURE_COUNT).text);
}

static void print_flows(const char *title, const json_t *holder, FILE *out)
{
    static const struct page_field flows[] = {
        {"SOURCE", "name", FIGURE_TEXT},   {"ID", "source", FIGURE_COUNT},
        {"COPY", "copy", FIGURE_COUNT},    {"RECEIVED", "packets", FIGURE_COUNT},
        {"LOST", "lost", FIGURE_COUNT},    {"MEAN", "latency.mean", FIGURE_TIME},
        {"JITTER", "jitter", FIGURE_TIME}, {0},
    };
    const json_t *list = json_object_get(holder, "flows");
    json_t *rows = json_array();
    flow_list_visit(list, keep_first, rows);
    print_first_rows(title, rows, flow_list_size(list), flows, out);
    json_decref(rows);
}

static void print_counts(const json_t *received, FILE *out)
{
    const json_t *latency = json_object_get(received, "latency");
    char loss[96] = "loss not measured";
    if (json_is_number(json_object_get(received, "loss")))
        snprintf(loss, sizeof loss, "%s lost (%s)", member(received, "lost", FIGURE_COUNT).text,
                 member(received, "loss", FIGURE_FRACTION).text);
    fprintf(out, "Received  %s packets: %s, %s duplicates, %s reordered, and %s foreign besides\n",
            member(received, "packets", FIGURE_COUNT).text, loss,
            member(received, "duplicates", FIGURE_COUNT).text,
            member(received, "reordered", FIGURE_COUNT).text,
            member(received, "foreign", FIGURE_COUNT).text);
    if (report_count(received, "unmeasured") > 0)
        fprintf(out,
                "Left out  %s were not measured: they have no stamp, or a router need not forward "
                "them\n",
                member(received, "unmeasured", FIGURE_COUNT).text);
    if (report_count(received, "link_down") > 0)
        fprintf(out,
                "Link down %s could not be sent, for want of a carrier or a next hop; they make an "
                "outage, but are not lost\n",
                member(received, "link_down", FIGURE_COUNT).text);
    if (report_count(received, "ambiguous") > 0)
        fprintf(out, "Equal     %s could not be told from equal packets%s\n",
                member(received, "ambiguous", FIGURE_COUNT).text,
                json_is_number(json_object_get(latency, "max")) ? ""
                                                                : ", so latency was not measured");
}

void report_print_received(const json_t *received, FILE *out)
{
    static const struct page_field sources[] = {
        {"SOURCE", "name", FIGURE_TEXT},
        {"ID", "id", FIGURE_COUNT},
        {"RECEIVED", "packets", FIGURE_COUNT},
        {"LOST", "lost", FIGURE_COUNT},
        {"LOSS", "loss", FIGURE_FRACTION},
        {"MEDIAN", "latency.p50", FIGURE_TIME},
        {"P99", "latency.p99", FIGURE_TIME},
        {"JITTER", "jitter", FIGURE_TIME},
        {"MOS", "mos", FIGURE_NUMBER},
        {"RATE", "pps", FIGURE_PPS},
        {"LOAD", "bps", FIGURE_BPS},
        {"OUTAGE", "longest_outage", FIGURE_TIME},
        {0},
    };
    static const struct page_field ports[] = {
        {"PORT", "name", FIGURE_TEXT},
        {"RECEIVED", "packets", FIGURE_COUNT},
        {"BYTES", "bytes", FIGURE_COUNT},
        {"OWN DROPS", "drops", FIGURE_COUNT},
        {0},
    };
    if (!received)
        return;
    const json_t *latency = json_object_get(received, "latency");
    print_counts(received, out);
    if (json_is_number(json_object_get(latency, "max")))
        fprintf(out,
                "Latency   least %s, median %s, 99th percentile %s, worst %s; jitter %s, at most "
                "%s (%s timestamps)\n",
                member(latency, "min", FIGURE_TIME).text, member(latency, "p50", FIGURE_TIME).text,
                member(latency, "p99", FIGURE_TIME).text, member(latency, "max", FIGURE_TIME).text,
                member(received, "jitter", FIGURE_TIME).text,
                member(received, "jitter_max", FIGURE_TIME).text, report_text(received, "clock"));
    if (report_number(latency, "min") < 0)
        fprintf(out, "          some came before they were sent, so the two clocks disagree\n");
    print_rate_and_outage(received, out);
    if (report_count(received, "cut") > 0)
        fprintf(out,
                "Cut       %s were cut short of where a stamp would be; capture whole frames\n",
                member(received, "cut", FIGURE_COUNT).text);
    if (report_count(received, "capture_drops") + report_count(received, "untracked") > 0)
        fprintf(out,
                "Unseen    the receiver dropped %s and had no room to track %s; they do not count "
                "as lost,\n          so the tester's receiver was the limit\n",
                member(received, "capture_drops", FIGURE_COUNT).text,
                member(received, "untracked", FIGURE_COUNT).text);
    print_rows("", json_object_get(received, "sources"), sources, out);
    print_outages(received, out);
    print_rows("", json_object_get(received, "ports"), ports, out);
    print_flows("", received, out);
}

void report_print_verdict(const json_t *verdict, FILE *out)
{
    size_t index;
    json_t *check;
    json_array_foreach (json_object_get(verdict, "checks"), index, check) {
        struct check_words words = check_words_of(check);
        fprintf(out, "%s%s  %s is %s, and must be %s %s%s\n", index ? "" : "\n",
                words.passed ? "PASS" : "FAIL", shown(words.name).text, words.value.text,
                words.bound, words.limit.text, words.cause.text);
    }
    const char *outcome = report_text(verdict, "outcome");
    if (*outcome)
        fprintf(out, "\nOutcome   %s%s\n", outcome,
                strcmp(outcome, "unjudged") == 0 ? ": " UNJUDGED_WORDS : "");
}

void report_print_recv(const json_t *report, FILE *out)
{
    report_print_received(report, out);
    report_print_verdict(json_object_get(report, "verdict"), out);
}

void report_print_rfc2544(const json_t *report, FILE *out)
{
    static const struct page_field throughput[] = {
        {"SIZE", "frame_size", FIGURE_COUNT},
        {"RATE", "pps", FIGURE_PPS},
        {"LOAD", "bps", FIGURE_BPS},
        {"MOST", "max_pps", FIGURE_PPS},
        {"LINE RATE", "line_pps", FIGURE_PPS},
        {"LIMITED BY", "limited_by", FIGURE_TEXT},
        {0},
    };
    static const struct page_field latency[] = {
        {"SIZE", "frame_size", FIGURE_COUNT},
        {"RATE", "pps", FIGURE_PPS},
        {"LEAST", "min", FIGURE_TIME},
        {"MEAN", "mean", FIGURE_TIME},
        {"P99", "p99", FIGURE_TIME},
        {"WORST", "max", FIGURE_TIME},
        {0},
    };
    static const struct page_field frame_loss[] = {
        {"SIZE", "frame_size", FIGURE_COUNT},
        {"PERCENT", "percent", FIGURE_NUMBER},
        {"RATE", "pps", FIGURE_PPS},
        {"LOSS", "loss", FIGURE_FRACTION},
        {"LIMITED BY", "limited_by", FIGURE_TEXT},
        {0},
    };
    static const struct page_field back_to_back[] = {
        {"SIZE", "frame_size", FIGURE_COUNT},      {"FRAMES", "frames", FIGURE_COUNT},
        {"DEVIATION", "stddev", FIGURE_NUMBER},    {"RATE", "pps", FIGURE_PPS},
        {"LIMITED BY", "limited_by", FIGURE_TEXT}, {0},
    };
    fprintf(out, "RFC 2544, %s, with trials of %s of %s. Sizes include the FCS.\n",
            json_is_true(json_object_get(report, "bidirectional"))
                ? "both ways at once (rates are for each)"
                : "one way",
            member(report, "trial", FIGURE_TIME).text, report_text(report, "protocol"));
    print_rows("Throughput", json_object_get(report, "throughput"), throughput, out);
    print_rows("Latency, " RFC2544_LATENCY_WORDS, json_object_get(report, "latency"), latency, out);
    print_rows("Frame loss", json_object_get(report, "frame_loss"), frame_loss, out);
    print_rows("Back to back", json_object_get(report, "back_to_back"), back_to_back, out);
    print_flows(TRIAL_FLOWS, report, out);
    report_print_verdict(json_object_get(report, "verdict"), out);
}

void report_print_search(const json_t *report, FILE *out)
{
    static const struct page_field trials[] = {
        {"SCALE", "scale", FIGURE_NUMBER},        {"OFFERED", "offered_pps", FIGURE_PPS},
        {"LOSS", "loss", FIGURE_FRACTION},        {"P99", "latency", FIGURE_TIME},
        {"FAILED BY", "limited_by", FIGURE_TEXT}, {0},
    };
    fprintf(out, "The limits hold up to a scale of %s: %s, %s. Limited by: %s.\n",
            member(report, "scale", FIGURE_NUMBER).text, member(report, "pps", FIGURE_PPS).text,
            member(report, "bps", FIGURE_BPS).text, report_text(report, "limited_by"));
    print_rows("", json_object_get(report, "trials"), trials, out);
    print_flows(TRIAL_FLOWS, report, out);
    report_print_verdict(json_object_get(report, "verdict"), out);
}
