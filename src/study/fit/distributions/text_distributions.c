#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "study/fit/distributions/distributions.h"

#define LONGEST_RUNNER_UP 400 /* characters; a choice can have thousands of values */

enum figure distributions_figure(const json_t *report)
{
    const char *unit = report_text(report, "unit");
    return strcmp(unit, "s") == 0   ? FIGURE_TIME
           : strcmp(unit, "B") == 0 ? FIGURE_BYTES
                                    : FIGURE_NUMBER;
}

char *distribution_text(const json_t *candidate)
{
    return json_dumps(json_object_get(candidate, "distribution"),
                      JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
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
        table_add(
            &table,
            figure_phrase(report_number(candidate, "mean"), distributions_figure(report)).text);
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
            figure_phrase(report_number(report, "mean"), distributions_figure(report)).text,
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
