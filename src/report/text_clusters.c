#include "base/compiler.h"
#include "report/clusters.h"
#include "report/report.h"
#include "report/table.h"

#define MOST_LINES 20

static bool is_shown(const json_t *rows, const struct page_field *field)
{
    for (size_t i = 0; i < json_array_size(rows) && i < MOST_LINES; i++)
        if (figure_find(json_array_get(rows, i), field->path))
            return true;
    return false;
}

static void add_cell(struct table *table, const json_t *value, enum figure figure)
{
    if (json_is_number(value))
        table_add(table, figure_phrase(json_number_value(value), figure).text);
    else
        table_add(table, value ? json_string_value(value) : "-");
}

static void print_table(const struct cluster_table *source, FILE *out)
{
    const struct page_field *shown[LENGTH(source->fields)];
    char alignment[LENGTH(source->fields)] = "";
    size_t columns = 0, count = json_array_size(source->rows);
    struct table table = {.alignment = alignment};
    if (count == 0)
        return;
    for (const struct page_field *field = source->fields; field->label; field++) {
        if (!is_shown(source->rows, field))
            continue;
        table_add(&table, field->label);
        alignment[columns] = field->figure == FIGURE_TEXT ? 'l' : 'r';
        shown[columns++] = field;
    }
    for (size_t i = 0; i < count && i < MOST_LINES; i++)
        for (size_t column = 0; column < columns; column++)
            add_cell(&table, figure_find(json_array_get(source->rows, i), shown[column]->path),
                     shown[column]->figure);
    fprintf(out, "\n%s\n", source->caption);
    table_print(&table, out);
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

void report_print_clusters(const json_t *report, FILE *out)
{
    uint64_t rows = report_count(report, "rows"), classes = report_count(report, "k");
    const json_t *notes = json_object_get(report, "notes");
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
    fputc('\n', out);
    for (size_t i = 0; i < json_array_size(notes); i++)
        fprintf(out, "%s\n", json_string_value(json_array_get(notes, i)));
}
