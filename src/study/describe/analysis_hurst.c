/* The Hurst parameter in an analysis. */
#include <math.h>
#include <string.h>

#include "report/page.h"
#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "study/describe/analysis_parts.h"

static const struct method {
    const char *key, *name;
    const char *title, *scale, *value; /* of its plot */
} methods[] = {
    {"variance_time", "Variance-time", "Variance-time plot", "Block length",
     "Variance of block means (relative)"},
    {"rs", "R/S", "Rescaled range", "Block length", "Mean R/S (ratio)"},
    {"wavelet", "Wavelets", "Logscale diagram", "Scale of the octave",
     "Variance of details (relative)"},
    {"whittle", "Whittle", "Periodogram", "Period", "Power (relative to white noise)"},
};
#define METHODS (sizeof methods / sizeof *methods)

static const struct page_field estimate_fields[] = {
    {"Method", "method", FIGURE_TEXT},
    {"H", "hurst", FIGURE_TEXT},
    {"95% interval", "interval", FIGURE_TEXT},
    {"Scales", "scales", FIGURE_TEXT},
    {0},
};

static const char *verdict_words(const json_t *hurst)
{
    const char *verdict = report_text(hurst, "verdict");
    if (strcmp(verdict, "long_range") == 0)
        return "Long-range dependent: H is clearly above 0.5, up to the coarsest scales.";
    if (strcmp(verdict, "short_range") == 0)
        return "No sign of long-range dependence: H is not clearly above 0.5.";
    if (strcmp(verdict, "unconfirmed") == 0)
        return "Long-range dependence is not shown: H is above 0.5 on some scales, but short "
               "memory or a trend could do the same.";
    if (strcmp(verdict, "nonstationary") == 0)
        return "H reaches 1, which points to a trend, a shift of level, or memory too long for "
               "this series to measure.";
    if (strcmp(verdict, "constant") == 0)
        return "No Hurst parameter: the series is constant.";
    return "No Hurst parameter: the series is too short.";
}

static const json_t *details_of(const json_t *hurst, const struct method *method)
{
    return figure_find(figure_find(hurst, "details"), method->key);
}

static json_t *scales_text(const json_t *details)
{
    if (figure_find(details, "from_seconds"))
        return json_sprintf("%s to %s", phrase_time(figure_number(details, "from_seconds")).text,
                            phrase_time(figure_number(details, "to_seconds")).text);
    return json_sprintf("%s to %s values",
                        figure_phrase(figure_number(details, "from"), FIGURE_COUNT).text,
                        figure_phrase(figure_number(details, "to"), FIGURE_COUNT).text);
}

/* The members of `estimate_fields`, for each method that gave a value. */
static json_t *estimate_rows(const json_t *hurst)
{
    json_t *rows = json_array();
    for (const struct method *method = methods; method < methods + METHODS; method++) {
        const json_t *details = details_of(hurst, method);
        if (figure_find(hurst, method->key))
            json_array_append_new(
                rows, json_pack("{s:s,s:o,s:o,s:o}", "method", method->name, "hurst",
                                json_sprintf("%.3f", figure_number(hurst, method->key)), "interval",
                                json_sprintf("%.3f to %.3f", figure_number(details, "low"),
                                             figure_number(details, "high")),
                                "scales", scales_text(details)));
    }
    return rows;
}

void text_write_hurst(const json_t *hurst, FILE *out)
{
    json_t *rows = estimate_rows(hurst);
    if (json_array_size(rows) > 0) {
        struct table table = {.alignment = "lrll"};
        table_add_row(&table, (const char *[]){"Hurst parameter", "H", "95% interval", "Scales"});
        for (size_t i = 0; i < json_array_size(rows); i++)
            for (const struct page_field *field = estimate_fields; field->path; field++)
                table_add(&table, report_text(json_array_get(rows, i), field->path));
        table_print(&table, out);
    }
    json_t *words = json_pack("[s]", verdict_words(hurst));
    prose_print(words, out);
    json_decref(words);
    json_decref(rows);
}

static void add_points(struct plot *plot, const json_t *points, const char *key, double unit)
{
    for (size_t i = 0; i < json_array_size(points); i++)
        plot_add_point(plot, unit * figure_number(json_array_get(points, i), "scale"),
                       figure_number(json_array_get(points, i), key));
}

static void write_plot(const json_t *hurst, const struct method *method, FILE *out)
{
    double bin = figure_number(hurst, "bin"), unit = isnan(bin) ? 1 : bin;
    const json_t *points = figure_find(details_of(hurst, method), "points");
    char scale[64], fit[64];
    snprintf(scale, sizeof scale, "%s%s", method->scale, isnan(bin) ? " (values)" : "");
    snprintf(fit, sizeof fit, "Fit, H = %.3f", figure_number(hurst, method->key));
    struct plot plot = {.title = method->title,
                        .x = {scale, isnan(bin) ? FIGURE_NUMBER : FIGURE_TIME, .is_log = true},
                        .y = {method->value, FIGURE_NUMBER, .is_log = true}};
    plot_begin_series(&plot, "Measured", PLOT_DOTS);
    add_points(&plot, points, "value", unit);
    plot_begin_series(&plot, fit, PLOT_LINE);
    add_points(&plot, points, "fitted", unit);
    plot_write(&plot, out);
}

void html_write_hurst(const json_t *hurst, FILE *out)
{
    page_heading("Long memory", out);
    page_note(verdict_words(hurst), out);
    json_t *rows = estimate_rows(hurst);
    page_table("Hurst parameter", rows, estimate_fields, out);
    json_decref(rows);
    for (size_t i = 0; i < METHODS; i++)
        write_plot(hurst, &methods[i], out);
}
