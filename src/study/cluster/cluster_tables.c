#include <string.h>

#include "report/report.h"
#include "study/cluster/clusters.h"
#include "util/compiler.h"

#define MOST_MEMBERS 8

/* The keys under which a table's row keeps a list of values. */
static const char *const places[CLUSTER_SHOWN_COLUMNS] = {"0", "1", "2", "3", "4",  "5",
                                                          "6", "7", "8", "9", "10", "11"};

bool clusters_are_of_flows(const json_t *report)
{
    return strcmp(report_text(report, "kind"), "flows") == 0;
}

static void add_field(struct cluster_table *table, const char *label, const char *path,
                      enum figure figure)
{
    struct page_field *field = table->fields;
    while (field->label)
        field++;
    *field = (struct page_field){label, path, figure};
}

static enum figure figure_of_feature(const char *name)
{
    if (strcmp(name, "duration") == 0 || strcmp(name, "mean_gap") == 0)
        return FIGURE_TIME;
    return strcmp(name, "bytes") == 0 || strcmp(name, "mean_size") == 0 ? FIGURE_BYTES
                                                                        : FIGURE_NUMBER;
}

static void add_columns(struct cluster_table *table, const json_t *report)
{
    const json_t *columns = json_object_get(report, "columns");
    bool has_flows = clusters_are_of_flows(report);
    for (size_t i = 0; i < json_array_size(columns) && i < CLUSTER_SHOWN_COLUMNS; i++) {
        const char *name = report_text(json_array_get(columns, i), "name");
        add_field(table, name, places[i], has_flows ? figure_of_feature(name) : FIGURE_NUMBER);
    }
}

/* With `path`, a member of the class that holds a value for each column. */
static struct cluster_table values_by_class(const json_t *report, const char *caption,
                                            const char *path)
{
    struct cluster_table table = {caption, {{"Class", "label", FIGURE_COUNT}}, json_array()};
    const json_t *classes = json_object_get(report, "classes");
    add_columns(&table, report);
    for (size_t i = 0; i < json_array_size(classes); i++) {
        const json_t *values = figure_find(json_array_get(classes, i), path);
        json_t *row = json_pack("{sI}", "label", (json_int_t)i);
        for (size_t column = 0; column < json_array_size(values) && column < LENGTH(places);
             column++)
            json_object_set(row, places[column], json_array_get(values, column));
        json_array_append_new(table.rows, row);
    }
    return table;
}

/* Each class that is small enough gets the names of its members. */
static void add_members(json_t *rows, const json_t *report)
{
    const json_t *labels = json_object_get(report, "labels");
    const json_t *names = json_object_get(report, "names");
    for (size_t i = 0; i < json_array_size(names); i++) {
        const json_t *label = json_array_get(labels, i);
        json_t *row = json_array_get(rows, (size_t)json_integer_value(label));
        if (json_is_null(label) || report_count(row, "size") > MOST_MEMBERS)
            continue;
        const char *earlier = report_text(row, "members");
        report_set(row, "members",
                   json_sprintf("%s%s%s", earlier, *earlier ? ", " : "",
                                json_string_value(json_array_get(names, i))));
    }
}

static struct cluster_table classes_table(const json_t *report)
{
    bool has_flows = clusters_are_of_flows(report);
    struct cluster_table table = {"Classes",
                                  {{"Class", "label", FIGURE_COUNT},
                                   {has_flows ? "Flows" : "Rows", "size", FIGURE_COUNT},
                                   {"Weight", "weight", FIGURE_FRACTION},
                                   {"Packets", "packet_share", FIGURE_FRACTION},
                                   {"Bytes", "byte_share", FIGURE_FRACTION},
                                   {"Representative", "representative.name", FIGURE_TEXT},
                                   {"Members", "members", FIGURE_TEXT}},
                                  json_deep_copy(json_object_get(report, "classes"))};
    if (!has_flows)
        add_members(table.rows, report);
    return table;
}

static struct cluster_table components_table(const json_t *report)
{
    struct cluster_table table = {"Principal components",
                                  {{"Component", "component", FIGURE_COUNT},
                                   {"Eigenvalue", "eigenvalue", FIGURE_NUMBER},
                                   {"Variance", "explained", FIGURE_FRACTION},
                                   {"So far", "total", FIGURE_FRACTION}},
                                  json_array()};
    const json_t *eigenvalues = figure_find(report, "pca.eigenvalues");
    double total = 0;
    for (size_t i = 0; i < json_array_size(eigenvalues); i++) {
        double share = json_number_value(json_array_get(figure_find(report, "pca.explained"), i));
        total += share;
        json_array_append_new(table.rows, json_pack("{sI sO sf sf}", "component", (json_int_t)i + 1,
                                                    "eigenvalue", json_array_get(eigenvalues, i),
                                                    "explained", share, "total", total));
    }
    return table;
}

static struct cluster_table loadings_table(const json_t *report)
{
    static const char *const labels[CLUSTER_SHOWN_COMPONENTS] = {"PC1", "PC2", "PC3",
                                                                 "PC4", "PC5", "PC6"};
    struct cluster_table table = {"Loadings", {{"Column", "name", FIGURE_TEXT}}, json_array()};
    const json_t *columns = json_object_get(report, "columns");
    const json_t *loadings = figure_find(report, "pca.loadings");
    size_t count = json_array_size(loadings);
    count = count < LENGTH(labels) ? count : LENGTH(labels);
    for (size_t i = 0; i < count; i++)
        add_field(&table, labels[i], places[i], FIGURE_NUMBER);
    for (size_t column = 0; count > 0 && column < json_array_size(columns); column++) {
        json_t *row =
            json_pack("{ss}", "name", report_text(json_array_get(columns, column), "name"));
        for (size_t i = 0; i < count; i++)
            report_set(row, places[i],
                       json_sprintf("%.3f", json_number_value(json_array_get(
                                                json_array_get(loadings, i), column))));
        json_array_append_new(table.rows, row);
    }
    return table;
}

void cluster_tables(const json_t *report, struct cluster_table tables[CLUSTER_TABLES])
{
    json_t *tried = json_object_get(json_object_get(report, "suggestion"), "tried");
    bool is_cut = json_array_size(json_object_get(report, "columns")) > CLUSTER_SHOWN_COLUMNS;
    *tables++ = classes_table(report);
    *tables++ =
        values_by_class(report, is_cut ? "Centres, in the first columns" : "Centres", "centre");
    *tables++ = values_by_class(
        report, is_cut ? "Representatives, in the first columns" : "Representatives",
        "representative.values");
    *tables++ = (struct cluster_table){"Numbers of classes tried",
                                       {{"Classes", "k", FIGURE_COUNT},
                                        {"Silhouette", "silhouette", FIGURE_NUMBER},
                                        {"Variance explained", "explained", FIGURE_FRACTION}},
                                       json_array_size(tried) > 1 ? json_incref(tried) : NULL};
    *tables++ = components_table(report);
    *tables++ = loadings_table(report);
    *tables = (struct cluster_table){report_count(report, "dropped") ? "Outliers, left out"
                                                                     : "Outliers, kept",
                                     {{"Name", "name", FIGURE_TEXT},
                                      {"Column", "column", FIGURE_TEXT},
                                      {"Value", "value", FIGURE_NUMBER}},
                                     json_incref(json_object_get(report, "outliers"))};
}
