/* An analysis for a terminal. It ends with the plain words, which stay on the screen. */
#include <math.h>

#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "report/text_fields.h"
#include "study/describe/analysis_fields.h"
#include "study/describe/analysis_parts.h"

#define MOST_PRINTED_CELLS 64

static void print_statistics(const json_t *report, FILE *out)
{
    struct table table = {.alignment = figure_find(report, "sizes") ? "lrr" : "lr"};
    struct phrase room;
    table_add(&table, "");
    for (size_t i = 0; i < ANALYSED_VARIABLES; i++)
        if (figure_find(report, analysed_variables[i].key))
            table_add(&table, analysed_variables[i].title);
    for (const struct page_field *field = analysis_statistic_fields; field->label; field++) {
        table_add(&table, field->label);
        for (size_t i = 0; i < ANALYSED_VARIABLES; i++) {
            const json_t *variable = figure_find(report, analysed_variables[i].key);
            enum figure figure =
                field->figure == FIGURE_TEXT ? analysed_variables[i].figure : field->figure;
            if (variable)
                table_add(&table, field_text(figure_find(variable, field->path), figure, &room));
        }
    }
    fputc('\n', out);
    table_print(&table, out);
}

static void print_histogram(const json_t *histogram, const struct analysed_variable *variable,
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
        most = fmax(most, json_number_value(json_array_get(counts, i)));
    struct table table = {.alignment = "rrl"};
    struct phrase room;
    for (size_t i = 0; i < cells; i++) {
        double share = json_number_value(json_array_get(counts, i)) / most;
        table_add(&table, field_text(json_array_get(edges, i), variable->figure, &room));
        table_add(&table, field_text(json_array_get(counts, i), FIGURE_COUNT, &room));
        table_add(&table, bar + (size_t)((1 - share) * (double)(sizeof bar - 1)));
    }
    fprintf(out, "\nHistogram of the %s, by the lower edge of each cell\n", variable->key);
    table_print(&table, out);
}

/* One scale a decade is enough to read. */
static void print_dispersion(const json_t *scales, FILE *out)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(scales); i++) {
        double decade = log10(figure_number(json_array_get(scales, i), "scale"));
        if (fabs(decade - round(decade)) < 0.01 || i + 1 == json_array_size(scales))
            json_array_append(rows, json_array_get(scales, i));
    }
    text_table(NULL, rows, analysis_dispersion_fields, out);
    json_decref(rows);
}

void text_write_analysis(const json_t *report, FILE *out)
{
    bool has_times = figure_find(report, "gaps");
    uint64_t count = has_times ? report_count(report, "packets")
                               : report_count(figure_find(report, "values"), "n");
    fprintf(out, "%s: %s %s%s\n", report_text(report, "input"), phrase_count(count).text,
            has_times ? "packet" : "value", count == 1 ? "" : "s");
    if (has_times)
        text_facts(NULL, report, analysis_total_fields, out);
    print_statistics(report, out);
    for (size_t i = 0; i < ANALYSED_VARIABLES; i++) {
        const struct analysed_variable *variable = &analysed_variables[i];
        const json_t *member = figure_find(report, variable->key);
        print_histogram(figure_find(member, "histogram"), variable, out);
        if (!member || !figure_find(report, variable->tail_path))
            continue;
        fputc('\n', out);
        text_write_tail(figure_find(report, variable->tail_path), variable->key, variable->figure,
                        out);
    }
    text_facts(NULL, figure_find(report, "dependence"), analysis_dependence_fields, out);
    text_table(NULL, figure_find(report, "protocols"), analysis_protocol_fields, out);
    text_facts(NULL, figure_find(report, "flows"), analysis_flow_fields, out);
    text_table("The largest flows", figure_find(report, "flows.largest"), analysis_largest_fields,
               out);
    print_dispersion(figure_find(report, "dispersion"), out);
    json_t *tests = analysis_poisson_rows(figure_find(report, "poisson"));
    text_table("Is it a Poisson process?", tests, analysis_poisson_fields, out);
    json_decref(tests);
    fputc('\n', out);
    text_write_hurst(figure_find(report, "hurst"), out);
    text_table("Abnormal periods", figure_find(report, "abnormal_periods"), analysis_period_fields,
               out);
    prose_notes(figure_find(report, "notes"), out);
    prose_paragraph(figure_find(report, "summary"), out);
}
