/* The page of `freshet cluster`. */
#include "report/plot.h"
#include "report/report.h"
#include "study/cluster/clusters.h"
#include "util/json_build.h"

#define COLOURED_CLASSES 7 /* the rest share the last colour */
#define MOST_SPECKS 500    /* of each colour */
#define MOST_DOTS 300      /* rows, beyond which dots would hide each other */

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

/* The classes from `first` to before `end`, thinned evenly. Returns whether they were thinned. */
static bool add_scores(struct plot *plot, const json_t *report, size_t first, size_t end)
{
    const json_t *labels = json_object_get(report, "labels");
    const json_t *scores = figure_find(report, "pca.scores");
    size_t count = 0, seen = 0;
    char name[64];
    for (size_t label = first; label < end; label++)
        count += report_count(json_array_get(json_object_get(report, "classes"), label), "size");
    if (end - first == 1)
        snprintf(name, sizeof name, "class %zu", first);
    else
        snprintf(name, sizeof name, "classes %zu to %zu", first, end - 1);
    plot_begin_series(plot, name, json_array_size(labels) > MOST_DOTS ? PLOT_SPECKS : PLOT_DOTS);
    for (size_t row = 0; row < json_array_size(labels); row++) {
        const json_t *score = json_array_get(scores, row);
        size_t label = (size_t)json_number_at(labels, row);
        if (json_is_null(score) || label < first || label >= end ||
            seen++ * MOST_SPECKS % count >= MOST_SPECKS)
            continue;
        plot_add_point(plot, json_number_at(score, 0),
                       json_array_size(score) > 1 ? json_number_at(score, 1) : (double)row + 1);
    }
    return count > MOST_SPECKS;
}

/* Returns whether it shows only some of the rows. */
static bool write_scatter(const json_t *report, FILE *out)
{
    const json_t *shares = figure_find(report, "pca.explained");
    size_t classes = report_count(report, "k");
    char x_label[64], y_label[64] = "Row number";
    if (json_array_size(shares) == 0)
        return false;
    snprintf(x_label, sizeof x_label, "PC1 score (%.1f%% of variance)",
             100 * json_number_at(shares, 0));
    if (json_array_size(shares) > 1)
        snprintf(y_label, sizeof y_label, "PC2 score (%.1f%% of variance)",
                 100 * json_number_at(shares, 1));
    struct plot plot = {.title = "Classes on the principal components",
                        .x = {.label = x_label, .figure = FIGURE_NUMBER},
                        .y = {.label = y_label, .figure = FIGURE_NUMBER}};
    bool is_thinned = false;
    for (size_t label = 0; label < classes && label <= COLOURED_CLASSES; label++)
        is_thinned |=
            add_scores(&plot, report, label, label < COLOURED_CLASSES ? label + 1 : classes);
    plot_write(&plot, out);
    return is_thinned;
}

static void write_scree(const json_t *eigenvalues, FILE *out)
{
    size_t count = json_array_size(eigenvalues);
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_sprintf("%zu", i + 1));
    struct plot plot = {.title = "Scree",
                        .x = {.label = "Principal component",
                              .figure = FIGURE_NUMBER,
                              .names = count <= CLUSTER_SHOWN_COLUMNS ? names : NULL},
                        .y = {.label = "Eigenvalue (1 per column)", .figure = FIGURE_NUMBER}};
    plot_begin_series(&plot, "eigenvalue", PLOT_JOINED_DOTS);
    for (size_t i = 0; i < count; i++)
        plot_add_point(&plot, (double)(plot.x.names ? i : i + 1), json_number_at(eigenvalues, i));
    plot_write(&plot, out);
    json_decref(names);
}

static void write_choice(const json_t *suggestion, FILE *out)
{
    static const char *const measures[][2] = {{"silhouette", "silhouette"},
                                              {"variance explained", "explained"}};
    const json_t *tried = json_object_get(suggestion, "tried");
    size_t count = json_array_size(tried), best = report_count(suggestion, "k") - 1;
    if (count < 2)
        return;
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_sprintf("%zu", i + 1));
    struct plot plot = {.title = "Choice of the number of classes",
                        .x = {.label = "Classes", .names = names},
                        .y = {.label = "Score (1 is best)", .figure = FIGURE_NUMBER}};
    for (size_t measure = 0; measure < 2; measure++) {
        plot_begin_series(&plot, measures[measure][0], PLOT_JOINED_DOTS);
        for (size_t i = 0; i < count; i++)
            plot_add_point(&plot, (double)i,
                           figure_number(json_array_get(tried, i), measures[measure][1]));
    }
    plot_begin_series(&plot, "suggested", PLOT_PATH);
    plot_add_point(&plot, (double)best, 0);
    plot_add_point(&plot, (double)best, 1);
    plot_write(&plot, out);
    json_decref(names);
}

void html_write_clusters(const json_t *report, FILE *out)
{
    struct cluster_table tables[CLUSTER_TABLES];
    page_facts(report, facts, out);
    page_paragraphs(json_object_get(report, "notes"), out);
    bool is_thinned = write_scatter(report, out);
    html_write_dendrogram(report, out);
    write_choice(json_object_get(report, "suggestion"), out);
    write_scree(figure_find(report, "pca.eigenvalues"), out);
    if (is_thinned)
        page_note("The scatter shows an even sample of each large class.", out);
    page_heading("Tables", out);
    cluster_tables(report, tables);
    for (size_t i = 0; i < CLUSTER_TABLES; i++) {
        page_table(tables[i].caption, tables[i].rows, tables[i].fields, out);
        json_decref(tables[i].rows);
    }
}
