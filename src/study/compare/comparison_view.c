/* The report of `compare`, for people. */
#include <math.h>
#include <string.h>

#include "report/markup.h"
#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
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
    {"Check", "label", FIGURE_TEXT},           {"Error", "error", FIGURE_NUMBER},
    {"Tolerance", "tolerance", FIGURE_NUMBER}, {"Allowed", "allowed", FIGURE_NUMBER},
    {"Result", "passed", FIGURE_OUTCOME},      {0},
};

static json_t *verdict_of(const json_t *report)
{
    const json_t *failures = figure_find(report, "failures");
    size_t count = json_array_size(failures);
    if (count == 0)
        return json_sprintf("Match: all %zu checks pass.",
                            json_array_size(figure_find(report, "checks")));
    char list[400] = "";
    size_t named = count <= MOST_NAMED_FAILURES ? count : MOST_NAMED_FAILURES - 1;
    for (size_t i = 0; i < named; i++) {
        const char *separator = i + 1 == count ? " and " : ", ";
        text_append(list, sizeof list, "%sthe %s", i ? separator : "",
                    json_string_value(json_array_get(failures, i)));
    }
    if (named < count)
        text_append(list, sizeof list, " and %zu more", count - named);
    return json_sprintf("No match: they differ in %s.", list);
}

static json_t *introduction(const json_t *report)
{
    json_t *sentences = json_array();
    const json_t *other = figure_find(report, "other");
    double runs = figure_number(other, "runs");
    json_add_sentence(sentences, "The trace is %s, and the other is the %s %s.",
                      report_text(figure_find(report, "trace"), "name"), report_text(other, "kind"),
                      report_text(other, "name"));
    if (strcmp(report_text(other, "method"), "exact") == 0)
        json_add_sentence(sentences,
                          "The trace's queue is simulated. The scenario's queue (MAP/M/1), moments "
                          "and autocorrelations are exact, and the rest comes from %.0f runs.",
                          runs);
    else if (isnan(runs))
        json_add_sentence(sentences, "Both queues are simulated.");
    else
        json_add_sentence(
            sentences,
            "Both queues are simulated. The scenario's figures are the medians of %.0f runs.",
            runs);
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
    static const char *const keys[] = {"error", "tolerance", "allowed"};
    json_t *rows = json_deep_copy(figure_find(report, "checks"));
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        bool is_ratio = json_is_true(figure_find(row, "is_ratio"));
        for (size_t k = 0; k < LENGTH(keys); k++) {
            double value = figure_number(row, keys[k]);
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

static void plot_curves(const json_t *report, FILE *out)
{
    const json_t *queues = figure_find(report, "queue");
    plot_means(queues, out);
    for (size_t i = 0; i < json_array_size(queues); i++)
        plot_tail(json_array_get(queues, i), out);
    page_heading("The traffic", out);
    plot_distribution("Gaps", (struct plot_scale){.label = "gap", .figure = FIGURE_TIME},
                      figure_find(report, "gaps"), out);
    plot_distribution("Sizes", (struct plot_scale){.label = "size", .figure = FIGURE_BYTES},
                      figure_find(report, "sizes"), out);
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

void text_write_comparison(const json_t *report, FILE *out)
{
    struct view view = {out, false};
    json_t *sentences = introduction(report), *verdict = verdict_of(report);
    prose_print(sentences, out);
    view_new_table(view, NULL, side_rows(report), side_fields);
    view_checks_and_queue(view, report);
    view_notes(view, figure_find(report, "notes"));
    view_sentence(view, json_string_value(verdict));
    json_decref(sentences);
    json_decref(verdict);
}

void html_write_comparison(const json_t *report, FILE *out)
{
    struct view view = {out, true};
    json_t *sentences = introduction(report), *verdict = verdict_of(report);
    fprintf(out, "<p class=\"verdict %s\">",
            json_is_true(figure_find(report, "match")) ? "pass" : "fail");
    markup_text(json_string_value(verdict), out);
    fputs("</p>\n", out);
    page_paragraphs(sentences, out);
    view_notes(view, figure_find(report, "notes"));
    view_new_table(view, "The two sides", side_rows(report), side_fields);
    view_checks_and_queue(view, report);
    json_decref(sentences);
    json_decref(verdict);
}
