/* The report of `fit --model distribution`, for people. A plot's first series is the data. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/markup.h"
#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "study/reports.h"

#define SPELLED_OUT 3
#define LONGEST_RUNNER_UP 400 /* characters; a choice can have thousands of values */

static enum figure figure_of(const json_t *report)
{
    const char *unit = report_text(report, "unit");
    return strcmp(unit, "s") == 0   ? FIGURE_TIME
           : strcmp(unit, "B") == 0 ? FIGURE_BYTES
                                    : FIGURE_NUMBER;
}

/* On one line, for a scenario. The caller frees it. */
static char *distribution_text(const json_t *candidate)
{
    return json_dumps(json_object_get(candidate, "distribution"),
                      JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
}

struct pictures {
    const json_t *edges, *curve_edges, *series;
    size_t count;
    struct plot_scale scale; /* of the values */
    const char *density_label;
};

static double item(const json_t *list, size_t index)
{
    const json_t *number = json_array_get(list, index);
    return json_is_number(number) ? json_number_value(number) : NAN;
}

static const json_t *member(const struct pictures *pictures, size_t series, const char *key)
{
    return json_object_get(json_array_get(pictures->series, series), key);
}

static void begin_series(struct plot *plot, const struct pictures *pictures, size_t series,
                         enum plot_style style)
{
    plot_begin_series(plot, json_string_value(member(pictures, series, "name")), style);
}

/* At this fraction of the way across each bin; bars are at 0. A density is a share by width. */
static void add_bins(struct plot *plot, const json_t *edges, const json_t *shares, double place,
                     bool is_density)
{
    size_t count = json_array_size(shares);
    for (size_t i = 0; i < count; i++) {
        double low = item(edges, i), high = item(edges, i + 1);
        double width = plot->x.is_log ? log10(high / low) : high - low;
        plot_add_point(plot, plot->x.is_log ? low * pow(10, place * width) : low + place * width,
                       item(shares, i) / (is_density ? width : 1));
    }
    if (place == 0)
        plot_add_point(plot, item(edges, count), 0);
}

static void write_histogram(const struct pictures *pictures, bool is_density, FILE *out)
{
    struct plot plot = {.title = "Frequency comparison",
                        .x = pictures->scale,
                        .y = {"Share in the bin", FIGURE_FRACTION}};
    if (is_density) {
        plot.title = "Histogram with density";
        plot.y = (struct plot_scale){.label = pictures->density_label, .figure = FIGURE_NUMBER};
    }
    for (size_t s = 0; s < pictures->count; s++) {
        bool is_curve = s > 0 && is_density;
        begin_series(&plot, pictures, s, s == 0 ? PLOT_BARS : is_curve ? PLOT_LINE : PLOT_DOTS);
        add_bins(&plot, is_curve ? pictures->curve_edges : pictures->edges,
                 member(pictures, s, is_curve ? "curve" : "shares"),
                 is_curve ? 0.5 : (double)s / (double)pictures->count, is_density);
    }
    plot_write(&plot, out);
}

/* One member of each series against the data's, so that the data itself is the diagonal. */
static void write_against_data(struct plot plot, const struct pictures *pictures, const char *key,
                               FILE *out)
{
    const json_t *data = member(pictures, 0, key);
    for (size_t s = 0; s < pictures->count; s++) {
        if (s == 0)
            plot_begin_series(&plot, "a perfect fit", PLOT_PATH);
        else
            begin_series(&plot, pictures, s, PLOT_SPECKS);
        for (size_t i = 0; i < json_array_size(data); i++)
            plot_add_point(&plot, item(data, i), item(member(pictures, s, key), i));
    }
    plot_write(&plot, out);
}

static void write_differences(const struct pictures *pictures, FILE *out)
{
    struct plot plot = {.title = "Distribution difference",
                        .x = pictures->scale,
                        .y = {"Share below: fit less data", FIGURE_FRACTION}};
    const json_t *places = member(pictures, 0, "quantiles"), *data = member(pictures, 0, "below");
    for (size_t s = 0; s < pictures->count; s++) {
        begin_series(&plot, pictures, s, s == 0 ? PLOT_PATH : PLOT_LINE);
        for (size_t i = 0; i < json_array_size(places); i++)
            plot_add_point(&plot, item(places, i),
                           item(member(pictures, s, "below"), i) - item(data, i));
    }
    plot_write(&plot, out);
}

static void write_boxes(const struct pictures *pictures, FILE *out)
{
    /* One stroke: the side of the box's middle, and which of its five levels. */
    static const struct {
        double side;
        size_t level;
    } stroke[] = {{-0.1, 0}, {0.1, 0},  {0, 0},   {0, 1},    {0.3, 1},  {0.3, 2},
                  {-0.3, 2}, {-0.3, 1}, {0.3, 1}, {0.3, 3},  {-0.3, 3}, {-0.3, 2},
                  {-0.3, 3}, {0, 3},    {0, 4},   {-0.1, 4}, {0.1, 4}};
    json_t *names = json_array();
    struct plot plot = {.title = "Box plots: quartiles, and the 1st and 99th percentiles",
                        .x = {.label = "", .names = names},
                        .y = pictures->scale};
    for (size_t s = 0; s < pictures->count; s++) {
        json_array_append_new(names, json_deep_copy(member(pictures, s, "name")));
        plot.y.is_log &= item(member(pictures, s, "box"), 1) > 0;
    }
    for (size_t s = 0; s < pictures->count; s++) {
        plot_begin_series(&plot, "", PLOT_PATH);
        for (size_t i = 0; i < LENGTH(stroke); i++)
            plot_add_point(&plot, (double)s + stroke[i].side,
                           item(member(pictures, s, "box"), stroke[i].level));
    }
    plot_write(&plot, out);
    json_decref(names);
}

void plot_distributions(const json_t *report, FILE *out)
{
    const json_t *json = json_object_get(report, "pictures");
    if (!json)
        return;
    enum figure figure = figure_of(report);
    bool is_log = json_is_true(json_object_get(json, "is_log"));
    struct pictures pictures = {
        .edges = json_object_get(json, "edges"),
        .curve_edges = json_object_get(json, "curve_edges"),
        .series = json_object_get(json, "series"),
        .count = json_array_size(json_object_get(json, "series")),
        .scale = {.label = figure == FIGURE_TIME    ? "Gap"
                           : figure == FIGURE_BYTES ? "Size"
                                                    : "Value",
                  .figure = figure,
                  .is_log = is_log,
                  .is_tight = true},
        .density_label = LABEL("Density, per %s", is_log                   ? "decade"
                                                  : figure == FIGURE_TIME  ? "second"
                                                  : figure == FIGURE_BYTES ? "byte"
                                                                           : "unit"),
    };
    write_histogram(&pictures, true, out);
    write_histogram(&pictures, false, out);
    struct plot quantiles = {.title = "Q-Q plot", .x = pictures.scale, .y = pictures.scale};
    quantiles.x.label = "The data's quantile";
    quantiles.y.label = "The fit's quantile";
    write_against_data(quantiles, &pictures, "quantiles", out);
    write_against_data((struct plot){.title = "P-P plot",
                                     .x = {"The data's share below", FIGURE_FRACTION},
                                     .y = {"The fit's share below", FIGURE_FRACTION}},
                       &pictures, "below", out);
    write_differences(&pictures, out);
    write_boxes(&pictures, out);
}

static void write_candidates(const json_t *report, FILE *out)
{
    const json_t *candidates = json_object_get(report, "candidates");
    const struct page_field fields[] = {
        {"Family", "name", FIGURE_TEXT},
        {"Parameters", "parameters", FIGURE_COUNT},
        {"Mean", "mean", figure_of(report)},
        {"BIC", "bic", FIGURE_NUMBER},
        {"AIC", "aic", FIGURE_NUMBER},
        {"Distance", "distance", FIGURE_NUMBER},
        {"Chi-square", "chi2.statistic", FIGURE_NUMBER},
        {"p", "chi2.p", FIGURE_NUMBER},
        {"KS", "ks.statistic", FIGURE_NUMBER},
        {"p", "ks.p", FIGURE_NUMBER},
        {"AD", "ad.statistic", FIGURE_NUMBER},
        {"p", "ad.p", FIGURE_NUMBER},
        {0},
    };
    page_table("Candidates, best first", candidates, fields, out);
    page_note("Distance is the largest difference between the data's distribution function and "
              "the fit's. A p below 0.05 rejects the family.",
              out);
    page_heading("For a scenario", out);
    for (size_t i = 0; i < json_array_size(candidates) && i < SPELLED_OUT; i++) {
        char *text = distribution_text(json_array_get(candidates, i));
        fputs("<p>", out);
        markup_element("code", text ? text : "", out);
        fputs("</p>\n", out);
        free(text);
    }
}

void html_write_distributions(const json_t *report, FILE *out)
{
    const struct page_field facts[] = {
        {"Input", "input", FIGURE_TEXT},
        {"Fitted", "of", FIGURE_TEXT},
        {"Observations", "n", FIGURE_COUNT},
        {"Tested", "tested", FIGURE_COUNT},
        {"Mean", "mean", figure_of(report)},
        {"Method", "method", FIGURE_TEXT},
        {0},
    };
    page_facts(report, facts, out);
    page_paragraphs(json_object_get(report, "notes"), out);
    plot_distributions(report, out);
    write_candidates(report, out);
}

static void add_number(struct table *table, double value, int decimals)
{
    char text[40] = "-";
    if (isfinite(value))
        snprintf(text, sizeof text, fabs(value) < 1e9 ? "%.*f" : "%.*e", decimals, value);
    table_add(table, text);
}

static void print_ranking(const json_t *report, FILE *out)
{
    const json_t *candidates = json_object_get(report, "candidates");
    double best = report_number(json_array_get(candidates, 0), "bic");
    struct table table = {.alignment = "rlrrrrrr"};
    table_add_row(&table, (const char *[]){"", "Family", "Mean", "BIC over best", "Distance",
                                           "p chi2", "p KS", "p AD"});
    for (size_t i = 0; i < json_array_size(candidates); i++) {
        const json_t *candidate = json_array_get(candidates, i);
        table_add(&table, phrase_count(i + 1).text);
        table_add(&table, report_text(candidate, "name"));
        table_add(&table, figure_phrase(report_number(candidate, "mean"), figure_of(report)).text);
        add_number(&table, report_number(candidate, "bic") - best, 1);
        add_number(&table, figure_number(candidate, "distance"), 4);
        static const char *const paths[] = {"chi2.p", "ks.p", "ad.p"};
        for (size_t k = 0; k < LENGTH(paths); k++) {
            double p = figure_number(candidate, paths[k]);
            if (p < 0.001)
                table_add(&table, "<0.001");
            else
                add_number(&table, p, 3);
        }
    }
    table_print(&table, out);
}

void text_write_distributions(const json_t *report, FILE *out)
{
    fprintf(out, "%s: %s %s, with a mean of %s (method %s)\n\n", report_text(report, "input"),
            phrase_count(report_count(report, "n")).text, report_text(report, "of"),
            figure_phrase(report_number(report, "mean"), figure_of(report)).text,
            report_text(report, "method"));
    print_ranking(report, out);
    fputs("\nDistance is the largest difference between the data's distribution function and the\n"
          "fit's. A p below 0.05 rejects the family. For a scenario:\n\n",
          out);
    const json_t *candidates = json_object_get(report, "candidates");
    for (size_t i = 0; i < json_array_size(candidates); i++) {
        char *text = distribution_text(json_array_get(candidates, i));
        fprintf(out, "%2zu  %s\n", i + 1,
                text && (i == 0 || strlen(text) <= LONGEST_RUNNER_UP) ? text : "(see --json)");
        free(text);
    }
    prose_notes(json_object_get(report, "notes"), out);
}
