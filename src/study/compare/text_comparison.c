#include <math.h>
#include <string.h>

#include "report/prose.h"
#include "report/text_fields.h"
#include "study/compare/comparison.h"
#include "util/json_build.h"
#include "util/text.h"

#define MOST_NAMED_FAILURES 4

const struct page_field comparison_side_fields[] = {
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

const char comparison_queue_caption[] = "Packets that an arrival finds at one exponential server";

const struct page_field comparison_queue_fields[] = {
    {"Utilisation", "utilization", FIGURE_NUMBER}, {"Trace's mean", "trace", FIGURE_NUMBER},
    {"Other's mean", "other", FIGURE_NUMBER},      {"Trace's p99", "trace_p99", FIGURE_COUNT},
    {"Other's p99", "other_p99", FIGURE_COUNT},    {0},
};

const struct page_field comparison_check_fields[] = {
    {"Check", "label", FIGURE_TEXT},           {"Error", "error", FIGURE_NUMBER},
    {"Tolerance", "tolerance", FIGURE_NUMBER}, {"Allowed", "allowed", FIGURE_NUMBER},
    {"Result", "passed", FIGURE_OUTCOME},      {0},
};

json_t *comparison_verdict(const json_t *report)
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

static const char *text_at(const json_t *report, const char *path, const char *otherwise)
{
    const char *text = json_string_value(figure_find(report, path));
    return text ? text : otherwise;
}

json_t *comparison_introduction(const json_t *report)
{
    json_t *sentences = json_array();
    double runs = figure_number(report, "other.runs");
    json_add_sentence(sentences, "The trace is %s, and the other is the %s %s.",
                      text_at(report, "trace.name", ""), text_at(report, "other.kind", ""),
                      text_at(report, "other.name", "that was fitted"));
    if (strcmp(text_at(report, "other.method", ""), "exact") == 0)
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

json_t *comparison_side_rows(const json_t *report)
{
    json_t *trace = json_deep_copy(figure_find(report, "trace"));
    json_t *other = json_deep_copy(figure_find(report, "other"));
    json_object_set_new(trace, "side", json_string("Trace"));
    json_object_set_new(other, "side", json_string("Other"));
    return json_pack("[oo]", trace, other);
}

json_t *comparison_check_rows(const json_t *report)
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

void text_write_comparison_queue(const json_t *report, FILE *out)
{
    text_table(comparison_queue_caption, figure_find(report, "queue"), comparison_queue_fields,
               out);
}

void text_write_comparison_checks(const json_t *report, FILE *out)
{
    json_t *rows = comparison_check_rows(report);
    text_table(NULL, rows, comparison_check_fields, out);
    json_decref(rows);
}

void text_write_comparison(const json_t *report, FILE *out)
{
    json_t *introduction = comparison_introduction(report), *sides = comparison_side_rows(report);
    json_t *verdict = json_pack("[o]", comparison_verdict(report));
    prose_print(introduction, out);
    text_table(NULL, sides, comparison_side_fields, out);
    text_write_comparison_queue(report, out);
    text_write_comparison_checks(report, out);
    prose_notes(figure_find(report, "notes"), out);
    prose_paragraph(verdict, out);
    json_decref(introduction);
    json_decref(sides);
    json_decref(verdict);
}
