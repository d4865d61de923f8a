#include <stdlib.h>
#include <string.h>

#include "study/cluster/clustering.h"
#include "study/cluster/flow_features.h"
#include "study/figures.h"
#include "util/memory.h"

/* Beyond this many scores, a row has only its first two. */
#define MOST_SCORES 2000000

static json_t *json_count(size_t count)
{
    return json_integer((json_int_t)count);
}

static json_t *json_word(const char *words, unsigned position)
{
    for (; position > 0; position--)
        words += strcspn(words, " ") + 1;
    return json_stringn(words, strcspn(words, " "));
}

static json_t *row_name(const struct cluster_input *input, size_t row)
{
    char name[FLOW_NAME_BYTES];
    if (input->row_names && *input->row_names[row])
        return json_printable(input->row_names[row]);
    if (input->lines)
        return json_sprintf("line %zu", input->lines[row]);
    flow_name(&input->flows[row].key, name);
    return json_string(name);
}

static json_t *describe_row(const struct cluster_input *input, size_t row)
{
    return json_pack("{so so* so so}", "row", json_count(row), "line",
                     input->lines ? json_count(input->lines[row]) : NULL, "name",
                     row_name(input, row), "values",
                     json_figures(points_row(input->points, row), input->points.columns));
}

static json_t *list_columns(const struct clustering *clustering)
{
    json_t *list = json_array();
    for (size_t column = 0; column < clustering->original.columns; column++) {
        struct column_summary summary = column_summarize(clustering->original, column);
        json_array_append_new(list,
                              json_pack("{so sf sf sf sf}", "name",
                                        json_printable(clustering->input->column_names[column]),
                                        "mean", summary.mean, "stddev", summary.deviation, "min",
                                        summary.least, "max", summary.most));
    }
    return list;
}

static json_t *list_classes(const struct clustering *clustering)
{
    struct partition partition = clustering->partition;
    struct points original = clustering->original;
    size_t *sizes = must_allocate(partition.classes, sizeof *sizes);
    struct points centres = points_centres(original, partition.labels, partition.classes, sizes);
    size_t *representatives =
        partition_representatives(partition, clustering->scaled, clustering->options.distance);
    double rows = (double)original.rows, packets = 0, bytes = 0;
    if (clustering->input->flows) {
        packets = column_summarize(original, FEATURE_PACKETS).mean * rows;
        bytes = column_summarize(original, FEATURE_BYTES).mean * rows;
    }
    json_t *list = json_array();
    for (size_t label = 0; label < partition.classes; label++) {
        const double *centre = points_row(centres, label);
        json_t *class =
            json_pack("{so so sf so so}", "label", json_count(label), "size",
                      json_count(sizes[label]), "weight", (double)sizes[label] / rows, "centre",
                      json_figures(centre, original.columns), "representative",
                      describe_row(clustering->input, clustering->rows[representatives[label]]));
        if (clustering->input->flows)
            WITH_FIGURES(class,
                         {"packet_share", centre[FEATURE_PACKETS] * (double)sizes[label] / packets},
                         {"byte_share", centre[FEATURE_BYTES] * (double)sizes[label] / bytes});
        json_array_append_new(list, class);
    }
    free(sizes);
    free(representatives);
    points_free(&centres);
    return list;
}

static json_t *describe_suggestion(const struct suggestion *suggestion)
{
    json_t *tried = json_array();
    for (size_t i = 0; i < suggestion->count; i++)
        json_array_append_new(tried,
                              json_pack("{so so so}", "k", json_count(i + 1), "silhouette",
                                        json_figure(suggestion->tried[i].silhouette), "explained",
                                        json_figure(suggestion->tried[i].explained)));
    return json_pack("{so so so}", "k", json_count(suggestion->classes), "chance",
                     json_figure(suggestion->chance), "tried", tried);
}

/* A list with a null for each row of the input. */
static json_t *list_of_nulls(const struct clustering *clustering)
{
    json_t *list = json_array();
    for (size_t row = 0; row < clustering->input->points.rows; row++)
        json_array_append_new(list, json_null());
    return list;
}

static json_t *list_scores(const struct clustering *clustering)
{
    struct points points = clustering->scaled;
    size_t count = clustering->pca.count;
    count = count > 2 && count * points.rows > MOST_SCORES ? 2 : count;
    json_t *list = list_of_nulls(clustering);
    for (size_t i = 0; i < points.rows; i++) {
        double scores[LIMIT_CLUSTER_COLUMNS];
        for (size_t component = 0; component < count; component++)
            scores[component] = pca_score(&clustering->pca, points_row(points, i), component);
        json_array_set_new(list, clustering->rows[i], json_figures(scores, count));
    }
    return list;
}

static json_t *describe_pca(const struct clustering *clustering)
{
    const struct pca *pca = &clustering->pca;
    json_t *explained = json_array(), *loadings = json_array();
    for (size_t i = 0; i < pca->count; i++) {
        json_array_append_new(explained, json_figure(pca->eigenvalues[i] / (double)pca->count));
        json_array_append_new(loadings,
                              json_figures(points_row(pca->loadings, i), pca->loadings.columns));
    }
    return json_pack("{so so so so*}", "eigenvalues", json_figures(pca->eigenvalues, pca->count),
                     "explained", explained, "loadings", loadings, "scores",
                     clustering->options.lists_scores ? list_scores(clustering) : NULL);
}

static json_t *list_labels(const struct clustering *clustering)
{
    json_t *list = list_of_nulls(clustering);
    for (size_t i = 0; i < clustering->scaled.rows; i++)
        json_array_set_new(list, clustering->rows[i], json_count(clustering->partition.labels[i]));
    return list;
}

static json_t *list_names(const struct cluster_input *input)
{
    json_t *list = json_array();
    for (size_t row = 0; row < input->points.rows; row++)
        json_array_append_new(list, row_name(input, row));
    return list;
}

static json_t *list_outliers(const struct clustering *clustering)
{
    const struct cluster_input *input = clustering->input;
    json_t *list = json_array();
    for (size_t row = 0; row < input->points.rows; row++) {
        size_t column = clustering->outlier_columns[row];
        if (column == NO_COLUMN)
            continue;
        json_t *outlier = describe_row(input, row);
        json_object_set_new(outlier, "column", json_printable(input->column_names[column]));
        json_set_figure(outlier, "value", points_row(input->points, row)[column]);
        json_array_append_new(list, outlier);
    }
    return list;
}

/* The report's nodes count the dropped rows too. */
static json_t *json_node(const struct clustering *clustering, size_t node)
{
    size_t kept = clustering->tree.rows;
    return json_count(node < kept ? clustering->rows[node]
                                  : node - kept + clustering->input->points.rows);
}

static json_t *list_merges(const struct clustering *clustering)
{
    json_t *list = json_array();
    for (size_t i = 0; i + 1 < clustering->tree.rows; i++) {
        struct merge_step merge = clustering->tree.merges[i];
        json_array_append_new(list,
                              json_pack("{so so sf so}", "left", json_node(clustering, merge.left),
                                        "right", json_node(clustering, merge.right), "distance",
                                        merge.distance, "size", json_count(merge.size)));
    }
    return list;
}

json_t *clustering_report(const struct clustering *clustering)
{
    const struct cluster_input *input = clustering->input;
    struct cluster_options options = clustering->options;
    json_t *report =
        json_pack("{so ss so so so so so so so}", "input", json_printable(input->name), "kind",
                  input->flows ? "flows" : "rows", "rows", json_count(input->points.rows),
                  "dropped", json_count(input->points.rows - clustering->scaled.rows), "method",
                  json_word(METHOD_WORDS, options.method), "scaling",
                  json_word(SCALING_WORDS, options.scaling), "distance",
                  json_word(DISTANCE_WORDS, options.distance), "seed", json_count(options.seed),
                  "k", json_count(clustering->partition.classes));
    if (!isnan(options.cut))
        json_set_figure(report, "cut", options.cut);
    json_set_figure(report, "explained",
                    partition_explained(clustering->partition, clustering->scaled));
    json_object_set_new(report, "notes", clustering_notes(clustering));
    json_object_set_new(report, "columns", list_columns(clustering));
    json_object_set_new(report, "classes", list_classes(clustering));
    json_object_set_new(report, "suggestion", describe_suggestion(&clustering->suggestion));
    json_object_set_new(report, "outliers", list_outliers(clustering));
    json_object_set_new(report, "pca", describe_pca(clustering));
    json_object_set_new(report, "labels", list_labels(clustering));
    if (input->row_names || input->flows || input->points.rows <= LIMIT_TREE_ROWS)
        json_object_set_new(report, "names", list_names(input));
    json_object_set_new(report, "merges", list_merges(clustering));
    return report;
}
