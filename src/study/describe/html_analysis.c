/* The page of an analysis. */
#include <math.h>
#include <stdlib.h>

#include "report/plot.h"
#include "study/describe/analysis_fields.h"
#include "study/describe/analysis_parts.h"
#include "study/fit/distributions/distributions.h"
#include "util/json_build.h"

#define MOST_FIELDS 24
#define NORMAL_95_PERCENT 1.96

static void plot_time_scale(const json_t *scale, bool of_poisson, FILE *out)
{
    const json_t *counts = figure_find(scale, "counts"), *poisson = figure_find(scale, "poisson");
    double bin = figure_number(scale, "bin"), most = 0;
    for (size_t i = 0; i < json_array_size(counts); i++)
        most = fmax(most, fmax(json_number_at(counts, i), json_number_at(poisson, i)));
    char title[100], label[100];
    snprintf(title, sizeof title, "%s, in bins of %s", of_poisson ? "Poisson" : "The trace",
             phrase_time(bin).text);
    snprintf(label, sizeof label, "time after %s", phrase_time(figure_number(scale, "from")).text);
    struct plot plot = {.title = title,
                        .x = {.label = label, .figure = FIGURE_TIME},
                        .y = {.label = "packets in a bin", .figure = FIGURE_NUMBER, .reach = most}};
    if (of_poisson) /* passes over the trace's colour */
        plot_begin_series(&plot, "", PLOT_BARS);
    plot_begin_series(&plot, "", PLOT_BARS);
    for (size_t i = 0; i <= json_array_size(counts); i++)
        plot_add_point(&plot, (double)i * bin, json_number_at(of_poisson ? poisson : counts, i));
    plot_write(&plot, out);
}

static void write_arrivals(const json_t *report, FILE *out)
{
    const json_t *scales = figure_find(report, "time_scales");
    const json_t *dispersion = figure_find(report, "dispersion");
    if (json_array_size(scales) == 0)
        return;
    page_heading("Beside a Poisson process of the same rate", out);
    for (size_t i = 0; i < 2 * json_array_size(scales); i++)
        plot_time_scale(json_array_get(scales, i / 2), i % 2, out);
    struct plot plot = {
        .title = "Index of dispersion",
        .x = {.label = "window", .figure = FIGURE_TIME, .is_log = true},
        .y = {.label = "variance of the count / mean", .figure = FIGURE_NUMBER, .is_log = true}};
    plot_add_rows(&plot, "the trace", PLOT_JOINED_DOTS, dispersion, "scale", "index");
    plot_begin_series(&plot, "Poisson", PLOT_DASHES);
    for (size_t i = 0; i < json_array_size(dispersion); i++)
        plot_add_point(&plot, figure_number(json_array_get(dispersion, i), "scale"), 1);
    plot_write(&plot, out);
    json_t *tests = analysis_poisson_rows(figure_find(report, "poisson"));
    page_table("Is it a Poisson process?", tests, analysis_poisson_fields, out);
    json_decref(tests);
    page_table("Abnormal periods", figure_find(report, "abnormal_periods"), analysis_period_fields,
               out);
}

static void plot_histogram(const json_t *member, const struct analysed_variable *variable,
                           FILE *out)
{
    const json_t *edges = figure_find(member, "histogram.edges");
    const json_t *counts = figure_find(member, "histogram.counts");
    char title[100];
    snprintf(title, sizeof title, "Histogram of the %s", variable->key);
    /* A long tail would leave one bar, and nothing else to see. */
    bool is_log = json_number_at(counts, 0) > 0.8 * figure_number(member, "n");
    struct plot plot = {
        .title = title,
        .x = {.label = variable->singular, .figure = variable->figure, .is_tight = true},
        .y = {.label = "count", .figure = FIGURE_NUMBER, .is_log = is_log, .reach = 0.5}};
    plot_begin_series(&plot, "", PLOT_BARS);
    for (size_t i = 0; i < json_array_size(edges) && figure_number(member, "variance") > 0; i++)
        plot_add_point(&plot, json_number_at(edges, i), json_number_at(counts, i));
    plot_write(&plot, out);
}

static void plot_acf(const json_t *member, const struct analysed_variable *variable, FILE *out)
{
    char title[100];
    snprintf(title, sizeof title, "Autocorrelation of the %s", variable->key);
    struct plot plot = {.title = title,
                        .x = {.label = "lag", .figure = FIGURE_COUNT, .is_log = true},
                        .y = {.label = "correlation", .figure = FIGURE_NUMBER}};
    json_t *acf = json_object_get(member, "acf"), *rho;
    const char *key;
    double lag = NAN, band = NORMAL_95_PERCENT / sqrt(figure_number(member, "n"));
    plot_begin_series(&plot, "the trace", PLOT_JOINED_DOTS);
    json_object_foreach (acf, key, rho) {
        lag = strtod(key, NULL);
        plot_add_point(&plot, lag, json_number_value(rho));
    }
    plot_begin_series(&plot, "95% limits for independent values", PLOT_DASHES);
    for (int sign = -1; sign <= 1 && !isnan(lag); sign += 2) {
        plot_add_point(&plot, 1, sign * band);
        plot_add_point(&plot, lag, sign * band);
        plot_add_point(&plot, NAN, NAN);
    }
    plot_write(&plot, out);
}

static void write_variable(const json_t *report, const struct analysed_variable *variable,
                           FILE *out)
{
    const json_t *member = figure_find(report, variable->key);
    if (!member)
        return;
    struct page_field fields[MOST_FIELDS] = {{0}};
    for (size_t i = 0; analysis_statistic_fields[i].label; i++) {
        fields[i] = analysis_statistic_fields[i];
        fields[i].figure = fields[i].figure == FIGURE_TEXT ? variable->figure : fields[i].figure;
    }
    page_heading(variable->title, out);
    page_facts(member, fields, out);
    plot_histogram(member, variable, out);
    plot_acf(member, variable, out);
    html_write_distribution_plots(figure_find(member, "fit"), out);
    if (figure_find(report, variable->tail_path))
        html_write_tail(figure_find(report, variable->tail_path), variable->key, variable->figure,
                        out);
}

static void write_joint(const json_t *joint, FILE *out)
{
    const json_t *gaps = figure_find(joint, "gap_edges"), *sizes = figure_find(joint, "size_edges");
    const json_t *counts = figure_find(joint, "counts");
    double most = 1;
    for (size_t row = 0; row < json_array_size(counts); row++)
        for (size_t i = 0; i + 1 < json_array_size(gaps); i++)
            most = fmax(most, json_number_at(json_array_get(counts, row), i));
    fputs("<div class=\"table\"><table><caption>Packets by size, and by the gap before them"
          "</caption>\n<tr><th>from</th>",
          out);
    for (size_t i = 0; i + 1 < json_array_size(gaps); i++)
        fprintf(out, "<th>%s</th>", phrase_time(json_number_at(gaps, i)).text);
    for (size_t row = 0; row < json_array_size(counts); row++) {
        fprintf(out, "</tr>\n<tr><th>%s</th>",
                figure_phrase(json_number_at(sizes, row), FIGURE_BYTES).text);
        for (size_t i = 0; i + 1 < json_array_size(gaps); i++) {
            double count = json_number_at(json_array_get(counts, row), i);
            fprintf(out, "<td style=\"background:rgba(0,114,178,%.2f)\">%s</td>",
                    0.55 * sqrt(count / most), figure_phrase(count, FIGURE_COUNT).text);
        }
    }
    fputs("</tr></table></div>\n", out);
}

void html_write_analysis(const json_t *report, FILE *out)
{
    page_paragraphs(figure_find(report, "summary"), out);
    page_facts(report, (const struct page_field[]){{"Input", "input", FIGURE_TEXT}, {0}}, out);
    if (figure_find(report, "gaps"))
        page_facts(report, analysis_total_fields, out);
    page_paragraphs(figure_find(report, "notes"), out);
    write_arrivals(report, out);
    html_write_hurst(figure_find(report, "hurst"), out);
    for (size_t i = 0; i < ANALYSED_VARIABLES; i++)
        write_variable(report, &analysed_variables[i], out);
    if (figure_find(report, "dependence")) {
        page_heading("Sizes and gaps together", out);
        page_facts(figure_find(report, "dependence"), analysis_dependence_fields, out);
        write_joint(figure_find(report, "dependence.joint"), out);
    }
    if (figure_find(report, "flows")) {
        page_heading("Flows", out);
        page_facts(figure_find(report, "flows"), analysis_flow_fields, out);
        page_table("Protocols", figure_find(report, "protocols"), analysis_protocol_fields, out);
        page_table("The largest flows", figure_find(report, "flows.largest"),
                   analysis_largest_fields, out);
    }
}
