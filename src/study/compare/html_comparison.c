#include "report/markup.h"
#include "report/plot.h"
#include "study/compare/comparison.h"

#define RAREST_SHARE 1e-6
#define WIDE_RANGE 100 /* a ratio of values that calls for a logarithmic axis */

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
    char title[64];
    snprintf(title, sizeof title, "The queue's tail at a utilisation of %g",
             figure_number(queue, "utilization"));
    struct plot plot = {.title = title,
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

void html_write_comparison_plots(const json_t *report, FILE *out)
{
    const json_t *queues = figure_find(report, "queue");
    page_heading("The queue", out);
    page_table(comparison_queue_caption, queues, comparison_queue_fields, out);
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

void html_write_comparison_checks(const json_t *report, FILE *out)
{
    json_t *rows = comparison_check_rows(report);
    page_table("Checks", rows, comparison_check_fields, out);
    json_decref(rows);
}

void html_write_comparison(const json_t *report, FILE *out)
{
    json_t *verdict = comparison_verdict(report), *introduction = comparison_introduction(report);
    json_t *sides = comparison_side_rows(report);
    fprintf(out, "<p class=\"verdict %s\">",
            json_is_true(figure_find(report, "match")) ? "pass" : "fail");
    markup_text(json_string_value(verdict), out);
    fputs("</p>\n", out);
    page_paragraphs(introduction, out);
    page_paragraphs(figure_find(report, "notes"), out);
    page_table("The two sides", sides, comparison_side_fields, out);
    html_write_comparison_checks(report, out);
    html_write_comparison_plots(report, out);
    json_decref(verdict);
    json_decref(introduction);
    json_decref(sides);
}
