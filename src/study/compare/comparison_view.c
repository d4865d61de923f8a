/* The report of `compare`, for people. */
#include <math.h>
#include <string.h>

#include "report/markup.h"
#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "report/text_fields.h"
#include "study/reports.h"
#include "util/json_build.h"
#include "util/text.h"

#define MOST_NAMED_FAILURES 4
#define RAREST_SHARE 1e-6
#define WIDE_RANGE 100 /* a ratio of values that calls for a logarithmic axis */

static const struct page_field side_fields[] = {
    {"", "side", FIGURE_TEXT},
    {"Packets", "packets", FIGURE_COUNT},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Mean gap", "mean_gap", FIGURE_TIME},
    {"SCV", "scv", FIGURE_NUMBER},
    {"Skewness", "skewness", FIGURE_NUMBER},
    {"Hurst", "hurst", FIGURE_NUMBER},
    {"Mean size", "mean_size", FIGURE_BYTES},
    {0},
};

static const struct page_field queue_fields[] = {
    {"Utilisation", "utilization", FIGURE_NUMBER}, {"Trace's mean", "trace", FIGURE_NUMBER},
    {"Other's mean", "other", FIGURE_NUMBER},      {"Trace's p99", "trace_p99", FIGURE_COUNT},
    {"Other's p99", "other_p99", FIGURE_COUNT},    {0},
};

static const struct page_field check_fields[] = {
    {"Check", "label", FIGURE_TEXT},       {"Error", "error", FIGURE_NUMBER},
    {"Allowed", "allowed", FIGURE_NUMBER}, {"Chance explains", "by_chance", FIGURE_NUMBER},
    {"Result", "passed", FIGURE_OUTCOME},  {0},
};

static const struct page_field link_fields[] = {
    {"Utilisation", "utilization", FIGURE_NUMBER},
    {"Link", "bps", FIGURE_BPS},
    {"Trace's delay", "delay.trace", FIGURE_TIME},
    {"Other's", "delay.other", FIGURE_TIME},
    {"Trace's p99", "delay_p99.trace", FIGURE_TIME},
    {"Other's", "delay_p99.other", FIGURE_TIME},
    {"Trace's loss", "loss.trace", FIGURE_FRACTION},
    {"Other's", "loss.other", FIGURE_FRACTION},
    {0},
};

static const struct page_field flow_figures[] = {
    {"Flows", "count", FIGURE_COUNT},
    {"New flows a second", "rate", FIGURE_NUMBER},
    {"Flows at once", "active", FIGURE_NUMBER},
    {"Clients' payload", "client_bps", FIGURE_BPS},
    {"Servers' payload", "server_bps", FIGURE_BPS},
    {"Pairs with one server", "same_server", FIGURE_FRACTION},
    {"Two-way flows", "shares.two_way", FIGURE_FRACTION},
    {"TCP flows", "shares.tcp", FIGURE_FRACTION},
    {"UDP flows", "shares.udp", FIGURE_FRACTION},
    {"IPv6 flows", "shares.ipv6", FIGURE_FRACTION},
    {"TCP packets", "packet_shares.tcp", FIGURE_FRACTION},
    {"IPv6 packets", "packet_shares.ipv6", FIGURE_FRACTION},
};

static const struct page_field flow_fields[] = {{"", "label", FIGURE_TEXT},
                                                {"Trace", "trace", FIGURE_NUMBER},
                                                {"Other", "other", FIGURE_NUMBER},
                                                {0}};

static bool has_outcome(const json_t *object, const char *outcome)
{
    return strcmp(report_text(object, "outcome"), outcome) == 0;
}

static bool is_of_length(const json_t *check)
{
    return words_find("length bytes_length", report_text(check, "name")) >= 0;
}

/* The labels of the checks that decided it, with what a device feels first. */
static json_t *deciding_checks(const json_t *report)
{
    const json_t *checks = figure_find(report, "checks");
    json_t *labels = json_array();
    size_t felt = 0;
    if (json_array_size(checks) == 0)
        json_array_extend(labels, json_object_get(report, "failures"));
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);
        bool is_felt = words_find("rate flow_rate client_bytes server_bytes tcp ipv6 delay",
                                  report_text(check, "name")) >= 0;
        if (has_outcome(check, report_text(report, "outcome")) && !is_of_length(check))
            json_array_insert(labels, is_felt ? felt++ : json_array_size(labels),
                              json_object_get(check, "label"));
    }
    return labels;
}

/* `list` names the checks that are off, and may be empty. */
static json_t *why_inconclusive(const json_t *report, const char *list)
{
    const json_t *checks = figure_find(report, "checks");
    bool is_shortened = json_is_true(figure_find(report, "other.shortened"));
    char text[800] = "";
    text_append(text, sizeof text, "Inconclusive: %s.",
                is_shortened ? "the scenario carries too many bytes for runs as long as the log"
                             : "the trace is too short to tell");
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);
        if (!is_of_length(check) || has_outcome(check, "match"))
            continue;
        text_append(text, sizeof text,
                    " At this length, chance alone can move the %s by a factor of %.3g, so a wrong "
                    "model could pass.",
                    strcmp(report_text(check, "name"), "length") == 0 ? "mean rate"
                                                                      : "bytes a second",
                    1 + figure_number(check, "error"));
        break;
    }
    if (*list)
        text_append(text, sizeof text,
                    " They are too far apart for a match in %s, but that may be chance.", list);
    return json_sprintf("%s%s", text, is_shortened ? "" : " Give a longer trace.");
}

static json_t *verdict_of(const json_t *report)
{
    if (has_outcome(report, "match"))
        return json_sprintf("Match: all %zu checks pass%s.",
                            json_array_size(figure_find(report, "checks")),
                            json_array_size(figure_find(report, "unjudged"))
                                ? ", but the trace is too short for some others"
                                : "");
    if (has_outcome(report, "inconclusive") && json_array_size(figure_find(report, "checks")) == 0)
        return json_string("Inconclusive: the scenario could not be simulated for long enough.");
    json_t *labels = deciding_checks(report);
    char list[400] = "";
    size_t count = json_array_size(labels);
    size_t named = count <= MOST_NAMED_FAILURES ? count : MOST_NAMED_FAILURES - 1;
    for (size_t i = 0; i < named; i++) {
        const char *separator = i + 1 == count ? " and " : ", ";
        text_append(list, sizeof list, "%sthe %s", i ? separator : "",
                    json_string_value(json_array_get(labels, i)));
    }
    if (named < count)
        text_append(list, sizeof list, " and %zu more", count - named);
    json_decref(labels);
    return has_outcome(report, "differs") ? json_sprintf("No match: they differ in %s.", list)
                                          : why_inconclusive(report, list);
}

void view_verdict(struct view view, const json_t *comparison, const char *lead)
{
    json_t *verdict = verdict_of(comparison);
    json_t *sentences = json_pack("[s++]", lead, *lead ? " " : "", json_string_value(verdict));
    if (view.is_page) {
        fprintf(view.out, "<p class=\"verdict %s\">",
                has_outcome(comparison, "match")     ? "pass"
                : has_outcome(comparison, "differs") ? "fail"
                                                     : "unjudged");
        markup_text(json_string_value(json_array_get(sentences, 0)), view.out);
        fputs("</p>\n", view.out);
    } else {
        prose_print(sentences, view.out);
    }
    json_decref(sentences);
    json_decref(verdict);
}

static json_t *flow_rows(const json_t *flows)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < LENGTH(flow_figures); i++) {
        const struct page_field *field = &flow_figures[i];
        const json_t *pair = figure_find(flows, field->path);
        struct phrase trace, other;
        if (figure_find(pair, "trace"))
            json_array_append_new(
                rows,
                json_pack("{ss ss ss}", "label", field->label, "trace",
                          field_text(figure_find(pair, "trace"), field->figure, &trace), "other",
                          field_text(figure_find(pair, "other"), field->figure, &other)));
    }
    return rows;
}

void view_link_and_flows(struct view view, const json_t *comparison)
{
    const json_t *links = figure_find(comparison, "link"), *first = json_array_get(links, 0);
    struct phrase buffer = figure_phrase(figure_number(first, "buffer"), FIGURE_BYTES);
    if (figure_find(first, "delay.trace"))
        view_table(view,
                   json_is_true(figure_find(first, "buffer_bounds_delay"))
                       ? LABEL("Delay and loss on one link, with a buffer of %s", buffer.text)
                       : LABEL("Delay on one link with an endless buffer, and loss with one of %s",
                               buffer.text),
                   links, link_fields);
    if (figure_find(comparison, "flows"))
        view_new_table(view, "Flows, with both directions as one",
                       flow_rows(figure_find(comparison, "flows")), flow_fields);
}

static json_t *introduction(const json_t *report)
{
    json_t *sentences = json_array();
    const json_t *other = figure_find(report, "other");
    double runs = figure_number(other, "runs");
    json_add_sentence(sentences, "The trace is %s, and the other is the %s %s.",
                      report_text(figure_find(report, "trace"), "name"), report_text(other, "kind"),
                      report_text(other, "name"));
    if (strcmp(report_text(other, "method"), "exact") == 0) {
        json_add_sentence(sentences,
                          "The trace's queue is simulated. The scenario's queue (MAP/M/1), moments "
                          "and autocorrelations are exact, and the rest comes from %.0f runs.",
                          runs);
        return sentences;
    }
    if (json_array_size(figure_find(report, "queue")) > 0)
        json_add_sentence(sentences, "Both queues are simulated.");
    if (!isnan(runs))
        json_add_sentence(sentences, "The scenario's figures are the medians of %.0f runs.", runs);
    return sentences;
}

static json_t *side_rows(const json_t *report)
{
    json_t *trace = json_deep_copy(figure_find(report, "trace"));
    json_t *other = json_deep_copy(figure_find(report, "other"));
    json_object_set_new(trace, "side", json_string("Trace"));
    json_object_set_new(other, "side", json_string("Other"));
    return json_pack("[oo]", trace, other);
}

static json_t *check_rows(const json_t *report)
{
    static const char *const keys[] = {"error", "allowed", "by_chance"};
    json_t *rows = json_deep_copy(figure_find(report, "checks"));
    json_t *unjudged = json_deep_copy(figure_find(report, "unjudged"));
    json_array_extend(rows, unjudged);
    json_decref(unjudged);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        bool is_ratio = json_is_true(figure_find(row, "is_ratio"));
        if (has_outcome(row, "inconclusive"))
            report_set(row, "passed",
                       json_string(figure_find(row, "passed") ? "inconclusive" : "not judged"));
        for (size_t k = 0; k < LENGTH(keys); k++) {
            double value = figure_number(row, keys[k]);
            if (isnan(value))
                continue;
            json_object_set_new(row, keys[k],
                                !is_ratio   ? json_sprintf("%.3f", value)
                                : value < 9 ? json_sprintf("%.1f%%", 100 * value)
                                            : json_sprintf("%.3g times", 1 + value));
        }
    }
    return rows;
}

static void overlay(struct plot plot, const json_t *rows, const char *x_path, FILE *out)
{
    plot_add_rows(&plot, "trace", PLOT_JOINED_DOTS, rows, x_path, "trace");
    plot_add_rows(&plot, "other", PLOT_DASHES, rows, x_path, "other");
    plot_write(&plot, out);
}

static void plot_means(const json_t *queues, FILE *out)
{
    struct plot plot = {.title = "Mean queue",
                        .x = {"utilisation", FIGURE_NUMBER, .is_tight = true},
                        .y = {"packets that an arrival finds", FIGURE_NUMBER, .is_log = true}};
    plot_add_rows(&plot, "trace", PLOT_JOINED_DOTS, queues, "utilization", "trace");
    plot_add_rows(&plot, "other", json_array_size(queues) > 1 ? PLOT_DASHES : PLOT_CROSSES, queues,
                  "utilization", "other");
    plot_write(&plot, out);
}

static void add_tail(struct plot *plot, const char *side, enum plot_style style, const json_t *rows)
{
    plot_begin_series(plot, side, style);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        if (figure_number(row, side) >= RAREST_SHARE)
            plot_add_point(plot, figure_number(row, "packets"), figure_number(row, side));
    }
}

static void plot_tail(const json_t *queue, FILE *out)
{
    struct plot plot = {.title = LABEL("The queue's tail at a utilisation of %g",
                                       figure_number(queue, "utilization")),
                        .x = {"packets", FIGURE_NUMBER, .is_log = true},
                        .y = {"share that find at least this", FIGURE_NUMBER, .is_log = true}};
    add_tail(&plot, "trace", PLOT_JOINED_DOTS, figure_find(queue, "tail"));
    add_tail(&plot, "other", PLOT_DASHES, figure_find(queue, "tail"));
    plot_write(&plot, out);
}

static void plot_distribution(const char *title, struct plot_scale x, const json_t *rows, FILE *out)
{
    const json_t *first = json_array_get(rows, 0);
    const json_t *last = json_array_get(rows, json_array_size(rows) - 1);
    x.is_log = figure_number(first, "trace") > 0 && figure_number(first, "other") > 0 &&
               figure_number(last, "trace") > WIDE_RANGE * figure_number(first, "trace");
    struct plot plot = {.title = title, .x = x, .y = {"share at or below", FIGURE_FRACTION}};
    plot_add_rows(&plot, "trace", PLOT_LINE, rows, "trace", "probability");
    plot_add_rows(&plot, "other", PLOT_DASHES, rows, "other", "probability");
    plot_write(&plot, out);
}

static void plot_delays(const json_t *links, FILE *out)
{
    struct plot plot = {.title = "Mean delay on the link",
                        .x = {"utilisation", FIGURE_NUMBER, .is_tight = true},
                        .y = {"wait in the queue of bytes", FIGURE_TIME, .is_log = true}};
    plot_add_rows(&plot, "trace", PLOT_JOINED_DOTS, links, "utilization", "delay.trace");
    plot_add_rows(&plot, "other", json_array_size(links) > 1 ? PLOT_DASHES : PLOT_CROSSES, links,
                  "utilization", "delay.other");
    plot_write(&plot, out);
}

static void plot_curves(const json_t *report, FILE *out)
{
    const json_t *queues = figure_find(report, "queue");
    plot_delays(figure_find(report, "link"), out);
    plot_means(queues, out);
    for (size_t i = 0; i < json_array_size(queues); i++)
        plot_tail(json_array_get(queues, i), out);
    page_heading("The traffic", out);
    plot_distribution("Gaps", (struct plot_scale){.label = "gap", .figure = FIGURE_TIME},
                      figure_find(report, "gaps"), out);
    plot_distribution("Sizes", (struct plot_scale){.label = "size", .figure = FIGURE_BYTES},
                      figure_find(report, "sizes"), out);
    plot_distribution("Bytes of a flow",
                      (struct plot_scale){.label = "payload, both ways", .figure = FIGURE_BYTES},
                      figure_find(report, "flows.bytes"), out);
    plot_distribution("Duration of a flow",
                      (struct plot_scale){.label = "duration", .figure = FIGURE_TIME},
                      figure_find(report, "flows.duration"), out);
    overlay((struct plot){.title = "Autocorrelation of the gaps",
                          .x = {"lag", FIGURE_NUMBER, .is_log = true},
                          .y = {"autocorrelation", FIGURE_NUMBER, .reach = 0.1}},
            figure_find(report, "autocorrelation"), "lag", out);
    overlay((struct plot){.title = "Index of dispersion",
                          .x = {"window", FIGURE_TIME, .is_log = true},
                          .y = {"variance over mean", FIGURE_NUMBER, .is_log = true, .reach = 2}},
            figure_find(report, "dispersion"), "window", out);
}

void view_checks_and_queue(struct view view, const json_t *comparison)
{
    if (view.is_page) {
        view_new_table(view, "Checks", check_rows(comparison), check_fields);
        page_heading("The queue", view.out);
    }
    view_table(view, "Packets that an arrival finds at one exponential server",
               figure_find(comparison, "queue"), queue_fields);
    if (view.is_page)
        plot_curves(comparison, view.out);
    else
        view_new_table(view, NULL, check_rows(comparison), check_fields);
}

static void write_comparison(struct view view, const json_t *report)
{
    json_t *sentences = introduction(report);
    view_verdict(view, report, "");
    (view.is_page ? page_paragraphs : prose_paragraph)(sentences, view.out);
    view_link_and_flows(view, report);
    view_notes(view, figure_find(report, "notes"));
    view_new_table(view, "The two sides", side_rows(report), side_fields);
    view_checks_and_queue(view, report);
    json_decref(sentences);
}

void text_write_comparison(const json_t *report, FILE *out)
{
    write_comparison((struct view){out, false}, report);
}

void html_write_comparison(const json_t *report, FILE *out)
{
    write_comparison((struct view){out, true}, report);
}
