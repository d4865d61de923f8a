#include "report/prose.h"
#include "report/report.h"
#include "report/text_fields.h"
#include "study/cluster/clusters.h"

#define MOST_LINES 20

static void print_table(const struct cluster_table *source, FILE *out)
{
    size_t count = json_array_size(source->rows);
    json_t *first = json_array();
    for (size_t i = 0; i < count && i < MOST_LINES; i++)
        json_array_append(first, json_array_get(source->rows, i));
    text_table(source->caption, first, source->fields, out);
    json_decref(first);
    if (count > MOST_LINES)
        fprintf(out, "... and %s more, which --json lists.\n",
                phrase_count(count - MOST_LINES).text);
}

static void print_last_merges(const json_t *merges, FILE *out)
{
    struct cluster_table table = {"Last merges",
                                  {{"Classes left", "left", FIGURE_COUNT},
                                   {"Distance", "distance", FIGURE_NUMBER},
                                   {"Size", "size", FIGURE_COUNT}},
                                  json_array()};
    size_t count = json_array_size(merges);
    for (size_t i = count > MOST_LINES / 2 ? count - MOST_LINES / 2 : 0; i < count; i++) {
        json_t *row = json_copy(json_array_get(merges, i));
        report_set(row, "left", json_integer((json_int_t)(count - i)));
        json_array_append_new(table.rows, row);
    }
    print_table(&table, out);
    json_decref(table.rows);
}

void text_write_clusters(const json_t *report, FILE *out)
{
    uint64_t rows = report_count(report, "rows"), classes = report_count(report, "k");
    struct cluster_table tables[CLUSTER_TABLES];
    fprintf(out, "%s: %s %s%s in %s class%s (method %s, scaling %s, distance %s)\n",
            report_text(report, "input"), phrase_count(rows).text,
            clusters_are_of_flows(report) ? "flow" : "row", rows == 1 ? "" : "s",
            phrase_count(classes).text, classes == 1 ? "" : "es", report_text(report, "method"),
            report_text(report, "scaling"), report_text(report, "distance"));
    cluster_tables(report, tables);
    for (size_t i = 0; i < CLUSTER_TABLES; i++) {
        print_table(&tables[i], out);
        json_decref(tables[i].rows);
    }
    print_last_merges(json_object_get(report, "merges"), out);
    prose_notes(json_object_get(report, "notes"), out);
}
