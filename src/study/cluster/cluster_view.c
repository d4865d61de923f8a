/* The report of `cluster`, for people. */
#include <string.h>

#include "report/report.h"
#include "study/reports.h"
#include "util/json_build.h"

#define MOST_MEMBERS 8
#define MOST_LINES 20
#define SHOWN_COLUMNS 12
#define SHOWN_COMPONENTS 6

static const struct page_field facts[] = {
    {"Input", "input", FIGURE_TEXT},
    {"Rows", "rows", FIGURE_COUNT},
    {"Classes", "k", FIGURE_COUNT},
    {"Suggested classes", "suggestion.k", FIGURE_COUNT},
    {"Variance explained", "explained", FIGURE_FRACTION},
    {"Method", "method", FIGURE_TEXT},
    {"Scaling", "scaling", FIGURE_TEXT},
    {"Distance", "distance", FIGURE_TEXT},
    {"Cut at", "cut", FIGURE_NUMBER},
    {0},
};

/* The keys under which a table's row keeps a list of values. */
static const char *const places[SHOWN_COLUMNS] = {"0", "1", "2", "3", "4",  "5",
                                                  "6", "7", "8", "9", "10", "11"};

static bool has_flows(const json_t *report)
{
    return strcmp(report_text(report, "kind"), "flows") == 0;
}

/* Releases the rows, of which a terminal gets only the first. */
static void write_table(struct view view, const char *caption, json_t *rows,
                        const struct page_field *fields)
{
    size_t more = 0;
    for (; !view.is_page && json_array_size(rows) > MOST_LINES; more++)
        json_array_remove(rows, json_array_size(rows) - 1);
    view_new_table(view, caption, rows, fields);
    if (more > 0)
        fprintf(view.out, "... and %s more, which --json lists.\n", phrase_count(more).text);
}

static enum figure figure_of_feature(const char *name)
{
    if (strcmp(name, "duration") == 0 || strcmp(name, "mean_gap") == 0)
        return FIGURE_TIME;
    return strcmp(name, "bytes") == 0 || strcmp(name, "mean_size") == 0 ? FIGURE_BYTES
                                                                        : FIGURE_NUMBER;
}

/* `path` is a member of each class that holds a value for each column. */
static void write_values(struct view view, const json_t *report, const char *caption,
                         const char *path)
{
    const json_t *classes = json_object_get(report, "classes"),
                 *columns = json_object_get(report, "columns");
    struct page_field fields[SHOWN_COLUMNS + 2] = {{"Class", "label", FIGURE_COUNT}};
    bool is_cut = json_array_size(columns) > SHOWN_COLUMNS;
    size_t count = is_cut ? SHOWN_COLUMNS : json_array_size(columns);
    for (size_t i = 0; i < count; i++) {
        const char *name = report_text(json_array_get(columns, i), "name");
        fields[i + 1] = (struct page_field){
            name, places[i], has_flows(report) ? figure_of_feature(name) : FIGURE_NUMBER};
    }
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(classes); i++) {
        const json_t *values = figure_find(json_array_get(classes, i), path);
        json_t *row = json_pack("{sI}", "label", (json_int_t)i);
        for (size_t column = 0; column < count; column++)
            json_object_set(row, places[column], json_array_get(values, column));
        json_array_append_new(rows, row);
    }
    write_table(view, LABEL("%s%s", caption, is_cut ? ", in the first columns" : ""), rows, fields);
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

static void write_classes(struct view view, const json_t *report)
{
    const struct page_field fields[] = {
        {"Class", "label", FIGURE_COUNT},
        {has_flows(report) ? "Flows" : "Rows", "size", FIGURE_COUNT},
        {"Weight", "weight", FIGURE_FRACTION},
        {"Packets", "packet_share", FIGURE_FRACTION},
        {"Bytes", "byte_share", FIGURE_FRACTION},
        {"Representative", "representative.name", FIGURE_TEXT},
        {"Members", "members", FIGURE_TEXT},
        {0}};
    json_t *rows = json_deep_copy(json_object_get(report, "classes"));
    if (!has_flows(report))
        add_members(rows, report);
    write_table(view, "Classes", rows, fields);
}

static void write_components(struct view view, const json_t *pca)
{
    static const struct page_field fields[] = {{"Component", "component", FIGURE_COUNT},
                                               {"Eigenvalue", "eigenvalue", FIGURE_NUMBER},
                                               {"Variance", "explained", FIGURE_FRACTION},
                                               {"So far", "total", FIGURE_FRACTION},
                                               {0}};
    const json_t *eigenvalues = figure_find(pca, "eigenvalues");
    json_t *rows = json_array();
    double total = 0;
    for (size_t i = 0; i < json_array_size(eigenvalues); i++) {
        double share = json_number_at(figure_find(pca, "explained"), i);
        total += share;
        json_array_append_new(rows, json_pack("{sI sO sf sf}", "component", (json_int_t)i + 1,
                                              "eigenvalue", json_array_get(eigenvalues, i),
                                              "explained", share, "total", total));
    }
    write_table(view, "Principal components", rows, fields);
}

static void write_loadings(struct view view, const json_t *columns, const json_t *loadings)
{
    static const char *const labels[SHOWN_COMPONENTS] = {"PC1", "PC2", "PC3", "PC4", "PC5", "PC6"};
    struct page_field fields[SHOWN_COMPONENTS + 2] = {{"Column", "name", FIGURE_TEXT}};
    json_t *rows = json_array_size(loadings) > 0 ? json_deep_copy(columns) : NULL;
    for (size_t i = 0; i < json_array_size(loadings) && i < SHOWN_COMPONENTS; i++) {
        fields[i + 1] = (struct page_field){labels[i], places[i], FIGURE_NUMBER};
        for (size_t column = 0; column < json_array_size(rows); column++)
            report_set(json_array_get(rows, column), places[i],
                       json_sprintf("%.3f", json_number_at(json_array_get(loadings, i), column)));
    }
    write_table(view, "Loadings", rows, fields);
}

static void write_tables(struct view view, const json_t *report)
{
    static const struct page_field tried_fields[] = {
        {"Classes", "k", FIGURE_COUNT},
        {"Silhouette", "silhouette", FIGURE_NUMBER},
        {"Variance explained", "explained", FIGURE_FRACTION},
        {0}};
    static const struct page_field outlier_fields[] = {{"Name", "name", FIGURE_TEXT},
                                                       {"Column", "column", FIGURE_TEXT},
                                                       {"Value", "value", FIGURE_NUMBER},
                                                       {0}};
    const json_t *tried = figure_find(report, "suggestion.tried");
    write_classes(view, report);
    write_values(view, report, "Centres", "centre");
    write_values(view, report, "Representatives", "representative.values");
    if (json_array_size(tried) > 1)
        view_table(view, "Numbers of classes tried", tried, tried_fields);
    write_components(view, figure_find(report, "pca"));
    write_loadings(view, figure_find(report, "columns"), figure_find(report, "pca.loadings"));
    write_table(view, report_count(report, "dropped") ? "Outliers, left out" : "Outliers, kept",
                json_copy(json_object_get(report, "outliers")), outlier_fields);
}

static void write_last_merges(struct view view, const json_t *merges)
{
    static const struct page_field fields[] = {{"Classes left", "left", FIGURE_COUNT},
                                               {"Distance", "distance", FIGURE_NUMBER},
                                               {"Size", "size", FIGURE_COUNT},
                                               {0}};
    json_t *rows = json_array();
    size_t count = json_array_size(merges);
    for (size_t i = count > MOST_LINES / 2 ? count - MOST_LINES / 2 : 0; i < count; i++) {
        json_t *row = json_copy(json_array_get(merges, i));
        report_set(row, "left", json_integer((json_int_t)(count - i)));
        json_array_append_new(rows, row);
    }
    view_new_table(view, "Last merges", rows, fields);
}

void text_write_clusters(const json_t *report, FILE *out)
{
    struct view view = {out, false};
    uint64_t rows = report_count(report, "rows"), classes = report_count(report, "k");
    fprintf(out, "%s: %s %s%s in %s class%s (method %s, scaling %s, distance %s)\n",
            report_text(report, "input"), phrase_count(rows).text,
            has_flows(report) ? "flow" : "row", rows == 1 ? "" : "s", phrase_count(classes).text,
            classes == 1 ? "" : "es", report_text(report, "method"), report_text(report, "scaling"),
            report_text(report, "distance"));
    write_tables(view, report);
    write_last_merges(view, json_object_get(report, "merges"));
    view_notes(view, json_object_get(report, "notes"));
}

void html_write_clusters(const json_t *report, FILE *out)
{
    struct view view = {out, true};
    view_facts(view, report, facts);
    view_notes(view, json_object_get(report, "notes"));
    plot_clusters(report, out);
    page_heading("Tables", out);
    write_tables(view, report);
}
