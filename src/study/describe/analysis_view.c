/* The report of `analyze`, for people. */
#include <math.h>
#include <stdlib.h>

#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "report/text_fields.h"
#include "study/reports.h"
#include "util/json_build.h"

#define MOST_PRINTED_CELLS 64
#define NORMAL_95_PERCENT 1.96

/* Those that an analysis may have, with the unit of their values. */
static const struct variable_kind {
    const char *key, *title, *singular, *tail_path;
    enum figure figure;
} variables[] = {
    {"gaps", "Gaps", "gap", "tail", FIGURE_TIME},
    {"values", "Values", "value", "tail", FIGURE_NUMBER},
    {"sizes", "Sizes", "size", "sizes.tail", FIGURE_BYTES},
    {"flow_bytes", "Flow bytes", "payload of a flow", "flow_bytes.tail", FIGURE_BYTES},
    {"flow_duration", "Flow duration", "duration of a flow", "flow_duration.tail", FIGURE_TIME},
    {"flow_gaps", "Flow gaps", "gap between flows", "flow_gaps.tail", FIGURE_TIME},
};

static const struct page_field total_fields[] = {
    {"Packets", "packets", FIGURE_COUNT},
    {"Duration", "duration", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {"Time step", "resolution", FIGURE_TIME},
    {"Lines skipped", "skipped", FIGURE_COUNT},
    {0},
};

/* FIGURE_TEXT stands for the variable's own unit. */
static const struct page_field statistic_fields[] = {
    {"Count", "n", FIGURE_COUNT},
    {"Mean", "mean", FIGURE_TEXT},
    {"Standard deviation", "stddev", FIGURE_TEXT},
    {"CV", "cv", FIGURE_NUMBER},
    {"SCV", "scv", FIGURE_NUMBER},
    {"Lexis ratio", "lexis", FIGURE_TEXT},
    {"Skewness", "skewness", FIGURE_NUMBER},
    {"Kurtosis", "kurtosis", FIGURE_NUMBER},
    {"Least", "min", FIGURE_TEXT},
    {"Lower quartile", "quantiles.p25", FIGURE_TEXT},
    {"Median", "median", FIGURE_TEXT},
    {"Upper quartile", "quantiles.p75", FIGURE_TEXT},
    {"99th percentile", "quantiles.p99", FIGURE_TEXT},
    {"Most", "max", FIGURE_TEXT},
    {"Correlation at lag 1", "acf.1", FIGURE_NUMBER},
    {"At lag 10", "acf.10", FIGURE_NUMBER},
    {"At lag 100", "acf.100", FIGURE_NUMBER},
    {"Outliers", "outliers.count", FIGURE_COUNT},
    {0},
};

static const struct page_field dependence_fields[] = {
    {"Size with the gap before, linear", "linear", FIGURE_NUMBER},
    {"Size with the gap before, by rank", "rank", FIGURE_NUMBER},
    {"Size with the gap after, linear", "next_gap.linear", FIGURE_NUMBER},
    {"Size with the gap after, by rank", "next_gap.rank", FIGURE_NUMBER},
    {0},
};

static const struct page_field dispersion_fields[] = {
    {"Window", "scale", FIGURE_TIME},
    {"Index of dispersion", "index", FIGURE_NUMBER},
    {"Of the bytes", "byte_index", FIGURE_NUMBER},
    {0}};

static const struct page_field byte_hurst_fields[] = {
    {"Hurst parameter of the bytes", "estimate", FIGURE_NUMBER},
    {"At least", "details.whittle.low", FIGURE_NUMBER},
    {"At most", "details.whittle.high", FIGURE_NUMBER},
    {0},
};

static const struct page_field protocol_fields[] = {
    {"Protocol", "name", FIGURE_TEXT},    {"Flows", "flows", FIGURE_COUNT},
    {"Packets", "packets", FIGURE_COUNT}, {"Share", "share", FIGURE_FRACTION},
    {"Bytes", "bytes", FIGURE_BYTES},     {0},
};

static const struct page_field flow_fields[] = {
    {"Flows", "count", FIGURE_COUNT},
    {"Mean packets", "packets.mean", FIGURE_NUMBER},
    {"Median packets", "packets.median", FIGURE_NUMBER},
    {"Mean bytes", "bytes.mean", FIGURE_BYTES},
    {"Median bytes", "bytes.median", FIGURE_BYTES},
    {"Median duration", "duration.median", FIGURE_TIME},
    {0},
};

static const struct page_field largest_fields[] = {
    {"Flow", "name", FIGURE_TEXT},
    {"Packets", "packets", FIGURE_COUNT},
    {"Bytes", "bytes", FIGURE_BYTES},
    {"Duration", "duration", FIGURE_TIME},
    {0},
};

static const struct page_field period_fields[] = {
    {"From", "from", FIGURE_TIME},
    {"Until", "until", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Usual rate", "usual_pps", FIGURE_PPS},
    {0},
};

static const struct page_field poisson_fields[] = {
    {"Hypothesis", "name", FIGURE_TEXT},
    {"Statistic", "test.statistic", FIGURE_NUMBER},
    {"p", "test.p", FIGURE_NUMBER},
    {0},
};

static void write_poisson_test(struct view view, const json_t *poisson)
{
    static const char *const parts[][2] = {
        {"exponential", "Exponential gaps (KS distance)"},
        {"independent", "Independent gaps (Ljung-Box)"},
        {"steady", "A steady rate (KS distance)"},
        {"dispersion", "Counts vary as Poisson's (index)"},
    };
    if (!figure_find(poisson, "p"))
        return;
    json_t *rows = json_array();
    for (size_t i = 0; i < LENGTH(parts); i++)
        json_array_append_new(rows, json_pack("{ss sO}", "name", parts[i][1], "test",
                                              json_object_get(poisson, parts[i][0])));
    bool is_rejected = json_is_true(figure_find(poisson, "rejected"));
    json_array_append_new(rows,
                          json_pack("{ss s{sf}}", "name",
                                    is_rejected ? "All four: rejected" : "All four: not rejected",
                                    "test", "p", figure_number(poisson, "p")));
    view_new_table(view, "Is it a Poisson process?", rows, poisson_fields);
}

static void print_statistics(const json_t *report, FILE *out)
{
    char alignment[LENGTH(variables) + 2] = "l";
    for (size_t i = 0, columns = 1; i < LENGTH(variables); i++)
        if (figure_find(report, variables[i].key))
            alignment[columns++] = 'r';
    struct table table = {.alignment = alignment};
    struct phrase room;
    table_add(&table, "");
    for (size_t i = 0; i < LENGTH(variables); i++)
        if (figure_find(report, variables[i].key))
            table_add(&table, variables[i].title);
    for (const struct page_field *field = statistic_fields; field->label; field++) {
        table_add(&table, field->label);
        for (size_t i = 0; i < LENGTH(variables); i++) {
            const json_t *variable = figure_find(report, variables[i].key);
            enum figure figure = field->figure == FIGURE_TEXT ? variables[i].figure : field->figure;
            if (variable)
                table_add(&table, field_text(figure_find(variable, field->path), figure, &room));
        }
    }
    fputc('\n', out);
    table_print(&table, out);
}

static void print_histogram(const json_t *histogram, const struct variable_kind *variable,
                            FILE *out)
{
    static const char bar[] = "########################################";
    const json_t *edges = figure_find(histogram, "edges"),
                 *counts = figure_find(histogram, "counts");
    size_t cells = json_array_size(counts);
    if (cells < 2 || cells > MOST_PRINTED_CELLS)
        return;
    double most = 0;
    for (size_t i = 0; i < cells; i++)
        most = fmax(most, json_number_at(counts, i));
    struct table table = {.alignment = "rrl"};
    struct phrase room;
    for (size_t i = 0; i < cells; i++) {
        double share = json_number_at(counts, i) / most;
        table_add(&table, field_text(json_array_get(edges, i), variable->figure, &room));
        table_add(&table, field_text(json_array_get(counts, i), FIGURE_COUNT, &room));
        table_add(&table, bar + (size_t)((1 - share) * (double)(sizeof bar - 1)));
    }
    fprintf(out, "\nHistogram of the %s, by the lower edge of each cell\n", variable->key);
    table_print(&table, out);
}

/* One scale a decade is enough to read. */
static void print_dispersion(struct view view, const json_t *scales)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(scales); i++) {
        double decade = log10(figure_number(json_array_get(scales, i), "scale"));
        if (fabs(decade - round(decade)) < 0.01 || i + 1 == json_array_size(scales))
            json_array_append(rows, json_array_get(scales, i));
    }
    view_new_table(view, NULL, rows, dispersion_fields);
}

void text_write_analysis(const json_t *report, FILE *out)
{
    struct view view = {out, false};
    bool has_times = figure_find(report, "gaps");
    uint64_t count = has_times ? report_count(report, "packets")
                               : report_count(figure_find(report, "values"), "n");
    fprintf(out, "%s: %s %s%s\n", report_text(report, "input"), phrase_count(count).text,
            has_times ? "packet" : "value", count == 1 ? "" : "s");
    prose_paragraph(figure_find(report, "summary"), out);
    if (has_times)
        text_facts(NULL, report, total_fields, out);
    print_statistics(report, out);
    for (size_t i = 0; i < LENGTH(variables); i++) {
        const struct variable_kind *variable = &variables[i];
        print_histogram(figure_find(figure_find(report, variable->key), "histogram"), variable,
                        out);
        if (figure_find(report, variable->key))
            view_tail(view, figure_find(report, variable->tail_path), variable->key,
                      variable->figure);
    }
    text_facts(NULL, figure_find(report, "dependence"), dependence_fields, out);
    text_table(NULL, figure_find(report, "protocols"), protocol_fields, out);
    text_facts(NULL, figure_find(report, "flows"), flow_fields, out);
    text_table("The largest flows", figure_find(report, "flows.largest"), largest_fields, out);
    print_dispersion(view, figure_find(report, "dispersion"));
    write_poisson_test(view, figure_find(report, "poisson"));
    view_hurst(view, figure_find(report, "hurst"));
    view_facts(view, figure_find(report, "byte_hurst"), byte_hurst_fields);
    text_table("Abnormal periods", figure_find(report, "abnormal_periods"), period_fields, out);
    prose_notes(figure_find(report, "notes"), out);
}

static void plot_time_scale(const json_t *scale, bool of_poisson, FILE *out)
{
    const json_t *counts = figure_find(scale, "counts"), *poisson = figure_find(scale, "poisson");
    double bin = figure_number(scale, "bin"), most = 0;
    for (size_t i = 0; i < json_array_size(counts); i++)
        most = fmax(most, fmax(json_number_at(counts, i), json_number_at(poisson, i)));
    struct plot plot = {
        .title =
            LABEL("%s, in bins of %s", of_poisson ? "Poisson" : "The trace", phrase_time(bin).text),
        .x = {.label = LABEL("time after %s", phrase_time(figure_number(scale, "from")).text),
              .figure = FIGURE_TIME},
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
    if (page_any_row_has(dispersion, "byte_index"))
        plot_add_rows(&plot, "its bytes", PLOT_JOINED_DOTS, dispersion, "scale", "byte_index");
    plot_begin_series(&plot, "Poisson", PLOT_DASHES);
    for (size_t i = 0; i < json_array_size(dispersion); i++)
        plot_add_point(&plot, figure_number(json_array_get(dispersion, i), "scale"), 1);
    plot_write(&plot, out);
    write_poisson_test((struct view){out, true}, figure_find(report, "poisson"));
    page_table("Abnormal periods", figure_find(report, "abnormal_periods"), period_fields, out);
}

static void plot_histogram(const json_t *member, const struct variable_kind *variable, FILE *out)
{
    const json_t *edges = figure_find(member, "histogram.edges");
    const json_t *counts = figure_find(member, "histogram.counts");
    /* A long tail would leave one bar, and nothing else to see. */
    bool is_log = json_number_at(counts, 0) > 0.8 * figure_number(member, "n");
    struct plot plot = {
        .title = LABEL("Histogram of the %s", variable->key),
        .x = {.label = variable->singular, .figure = variable->figure, .is_tight = true},
        .y = {.label = "count", .figure = FIGURE_NUMBER, .is_log = is_log, .reach = 0.5}};
    plot_begin_series(&plot, "", PLOT_BARS);
    for (size_t i = 0; i < json_array_size(edges) && figure_number(member, "variance") > 0; i++)
        plot_add_point(&plot, json_number_at(edges, i), json_number_at(counts, i));
    plot_write(&plot, out);
}

static void plot_acf(const json_t *member, const struct variable_kind *variable, FILE *out)
{
    struct plot plot = {.title = LABEL("Autocorrelation of the %s", variable->key),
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

static void write_variable(const json_t *report, const struct variable_kind *variable, FILE *out)
{
    const json_t *member = figure_find(report, variable->key);
    if (!member)
        return;
    struct page_field fields[LENGTH(statistic_fields)] = {{0}};
    for (size_t i = 0; statistic_fields[i].label; i++) {
        fields[i] = statistic_fields[i];
        fields[i].figure = fields[i].figure == FIGURE_TEXT ? variable->figure : fields[i].figure;
    }
    page_heading(variable->title, out);
    page_facts(member, fields, out);
    plot_histogram(member, variable, out);
    plot_acf(member, variable, out);
    plot_distributions(figure_find(member, "fit"), out);
    view_tail((struct view){out, true}, figure_find(report, variable->tail_path), variable->key,
              variable->figure);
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
        page_facts(report, total_fields, out);
    page_paragraphs(figure_find(report, "notes"), out);
    write_arrivals(report, out);
    view_hurst((struct view){out, true}, figure_find(report, "hurst"));
    if (figure_find(report, "byte_hurst.estimate"))
        page_facts(figure_find(report, "byte_hurst"), byte_hurst_fields, out);
    for (size_t i = 0; i < LENGTH(variables); i++)
        write_variable(report, &variables[i], out);
    if (figure_find(report, "dependence")) {
        page_heading("Sizes and gaps together", out);
        page_facts(figure_find(report, "dependence"), dependence_fields, out);
        write_joint(figure_find(report, "dependence.joint"), out);
    }
    if (figure_find(report, "flows")) {
        page_heading("Flows", out);
        page_facts(figure_find(report, "flows"), flow_fields, out);
        page_table("Protocols", figure_find(report, "protocols"), protocol_fields, out);
        page_table("The largest flows", figure_find(report, "flows.largest"), largest_fields, out);
    }
}
