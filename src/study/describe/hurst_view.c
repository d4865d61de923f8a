/* The Hurst parameter in an analysis. */
#include <math.h>
#include <string.h>

#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "study/reports.h"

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

/* For each method that gave a value. */
static json_t *estimate_rows(const json_t *hurst)
{
    json_t *rows = json_array();
    for (const struct method *method = methods; method < methods + LENGTH(methods); method++) {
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
    struct plot plot = {.title = method->title,
                        .x = {LABEL("%s%s", method->scale, isnan(bin) ? " (values)" : ""),
                              isnan(bin) ? FIGURE_NUMBER : FIGURE_TIME, .is_log = true},
                        .y = {method->value, FIGURE_NUMBER, .is_log = true}};
    plot_begin_series(&plot, "Measured", PLOT_DOTS);
    add_points(&plot, points, "value", unit);
    plot_begin_series(&plot, LABEL("Fit, H = %.3f", figure_number(hurst, method->key)), PLOT_LINE);
    add_points(&plot, points, "fitted", unit);
    plot_write(&plot, out);
}

void view_hurst(struct view view, const json_t *hurst)
{
    const struct page_field fields[] = {
        {view.is_page ? "Method" : "Hurst parameter", "method", FIGURE_TEXT},
        {"H", "hurst", view.is_page ? FIGURE_TEXT : FIGURE_NUMBER},
        {"95% interval", "interval", FIGURE_TEXT},
        {"Scales", "scales", FIGURE_TEXT},
        {0},
    };
    json_t *rows = estimate_rows(hurst), *words = json_pack("[s]", verdict_words(hurst));
    if (view.is_page) {
        page_heading("Long memory", view.out);
        page_note(verdict_words(hurst), view.out);
        view_table(view, "Hurst parameter", rows, fields);
        for (size_t i = 0; i < LENGTH(methods); i++)
            write_plot(hurst, &methods[i], view.out);
    } else {
        view_table(view, NULL, rows, fields);
        (json_array_size(rows) ? prose_print : prose_paragraph)(words, view.out);
    }
    json_decref(words);
    json_decref(rows);
}
