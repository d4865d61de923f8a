#include "study/cluster/clustering.h"

#include <stdlib.h>

#include "study/cluster/partition.h"
#include "util/memory.h"
#include "util/progress_bar.h"
#include "util/units.h"

static bool check_size(const struct cluster_input *input, struct cluster_options options,
                       struct error *error)
{
    size_t rows = input->points.rows;
    const char *fewer = input->flows ? "--filter, --from or --until" : "a sample of them";
    if (input->points.columns > LIMIT_CLUSTER_COLUMNS)
        return fail_input(error, "it has %zu columns, and the limit is %d; choose with --columns",
                          input->points.columns, LIMIT_CLUSTER_COLUMNS);
    if (rows > LIMIT_CLUSTER_ROWS)
        return fail_input(error, "it has %s %ss, and the limit is %s; use %s",
                          phrase_count(rows).text, cluster_row_word(input),
                          phrase_count(LIMIT_CLUSTER_ROWS).text, fewer);
    if (options.method != METHOD_KMEANS && rows > LIMIT_TREE_ROWS)
        return fail_input(
            error, "it has %s %ss, and the limit for a hierarchy is %s; use --method kmeans, or %s",
            phrase_count(rows).text, cluster_row_word(input), phrase_count(LIMIT_TREE_ROWS).text,
            fewer);
    return true;
}

/* Why a value cannot be used, or NULL. */
static const char *problem_with(double value, struct cluster_options options)
{
    if (!(fabs(value) <= LIMIT_VALUE))
        return "is beyond 1e100; use a larger unit";
    if (value < 0 && options.scaling == SCALING_LOG)
        return "has no logarithm; use --scaling zscore, or leave the column out with --columns";
    if (value < 0 && options.scaling == SCALING_NONE && options.distance == DISTANCE_CHI_SQUARE)
        return "is negative, which the chi-square distance cannot take; use --scaling range";
    return NULL;
}

static bool check_values(const struct cluster_input *input, struct cluster_options options,
                         struct error *error)
{
    for (size_t row = 0; input->lines && row < input->points.rows; row++) {
        for (size_t column = 0; column < input->points.columns; column++) {
            double value = points_row(input->points, row)[column];
            const char *problem = problem_with(value, options);
            if (problem)
                return fail_input(error, "line %zu: %g in \"%s\" %s", input->lines[row], value,
                                  input->column_names[column], problem);
        }
    }
    return true;
}

static struct points scaled_copy(const struct clustering *clustering, struct points points)
{
    struct points copy = points_select(points, NULL, points.rows);
    points_scale(copy, clustering->options.scaling, clustering->input->log_offsets);
    return copy;
}

static bool keep_rows(struct clustering *clustering, struct error *error)
{
    const struct cluster_input *input = clustering->input;
    size_t kept = 0, classes = clustering->options.classes;
    struct points all = scaled_copy(clustering, input->points);
    clustering->outlier_columns = points_find_outliers(all);
    points_free(&all);
    clustering->rows = must_allocate(input->points.rows, sizeof *clustering->rows);
    for (size_t row = 0; row < input->points.rows; row++)
        if (!clustering->options.drops_outliers || clustering->outlier_columns[row] == NO_COLUMN)
            clustering->rows[kept++] = row;
    if (kept == 0)
        return fail_input(error, "every %s is an outlier in some column; leave --drop-outliers out",
                          cluster_row_word(input));
    if (classes > kept)
        return fail_input(error, "%s %s%s%s cannot make %s classes; give -k %zu or less",
                          phrase_count(kept).text, cluster_row_word(input), kept == 1 ? "" : "s",
                          kept < input->points.rows ? ", without the outliers," : "",
                          phrase_count(classes).text, kept);
    clustering->original = points_select(input->points, clustering->rows, kept);
    clustering->scaled = scaled_copy(clustering, clustering->original);
    return true;
}

static void find_classes(struct clustering *clustering)
{
    static struct hierarchy (*const builders[])(struct points, enum distance) = {
        [METHOD_CENTROID] = hierarchy_by_centroids,
        [METHOD_SINGLE] = hierarchy_by_single_linkage,
        [METHOD_DIVISIVE] = hierarchy_by_division};
    struct cluster_options options = clustering->options;
    struct points points = clustering->scaled;
    bool has_tree = options.method != METHOD_KMEANS;
    if (has_tree)
        clustering->tree = builders[options.method](points, options.distance);
    clustering->suggestion = suggest_classes(points, has_tree ? &clustering->tree : NULL,
                                             options.distance, options.seed);
    size_t classes = options.classes       ? options.classes
                     : !isnan(options.cut) ? hierarchy_classes_at(clustering->tree, options.cut)
                                           : clustering->suggestion.classes;
    classes = classes < clustering->distinct ? classes : clustering->distinct;
    clustering->partition = has_tree ? hierarchy_cut(clustering->tree, classes)
                                     : kmeans(points, classes, options.distance, options.seed);
}

static void clustering_free(struct clustering *clustering)
{
    free(clustering->outlier_columns);
    free(clustering->rows);
    points_free(&clustering->original);
    points_free(&clustering->scaled);
    pca_free(&clustering->pca);
    hierarchy_free(&clustering->tree);
    partition_free(&clustering->partition);
}

json_t *cluster_rows(const struct cluster_input *input, struct cluster_options options,
                     struct error *error)
{
    struct clustering clustering = {.input = input, .options = options};
    json_t *report = NULL;
    if (check_size(input, options, error) && check_values(input, options, error) &&
        keep_rows(&clustering, error)) {
        clustering.distinct = points_count_distinct(clustering.scaled);
        clustering.pca = pca_make(clustering.scaled);
        find_classes(&clustering);
        progress_bar_hide();
        report = clustering_report(&clustering);
    } else {
        error_prefix(error, "%s", input->name);
    }
    clustering_free(&clustering);
    return report;
}
