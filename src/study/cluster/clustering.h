/* All that `freshet cluster` works out about a table's rows or a capture's flows. */
#pragma once

#include <jansson.h>

#include "study/cluster/pca.h"
#include "study/cluster/suggestion.h"
#include "trace/pcap/flows.h"
#include "util/error.h"
#include "util/limits.h"

#define METHOD_WORDS "kmeans centroid single divisive"

/* In the order of the words. */
enum cluster_method {
    METHOD_KMEANS,
    METHOD_CENTROID,
    METHOD_SINGLE,
    METHOD_DIVISIVE
};

struct cluster_options {
    enum cluster_method method;
    enum scaling scaling;
    enum distance distance;
    size_t classes; /* or 0 */
    double cut;     /* or NAN */
    uint64_t seed;
    bool drops_outliers;
    bool lists_scores; /* in the report, which they make much larger */
};

/* It has either `lines` or `flows`. */
struct cluster_input {
    const char *name;
    struct points points;
    const char *const *column_names;
    const char *const *row_names; /* or NULL */
    const double *log_offsets;    /* or NULL */
    const size_t *lines;
    const struct traced_flow *flows;
};

/* Outliers that were dropped are in none of its points, nor in what is made from those. */
struct clustering {
    const struct cluster_input *input;
    struct cluster_options options;
    size_t *outlier_columns; /* for each row of the input, as points_find_outliers() gives them */
    size_t *rows;            /* each point's row in the input */
    struct points original, scaled;
    size_t distinct;
    struct pca pca;
    struct hierarchy tree; /* empty for k-means */
    struct suggestion suggestion;
    struct partition partition;
};

/* The report, or NULL after an error. */
json_t *cluster_rows(const struct cluster_input *input, struct cluster_options options,
                     struct error *error);

json_t *clustering_report(const struct clustering *clustering);

/* Sentences on what the figures mean, and on what was odd about the rows. */
json_t *clustering_notes(const struct clustering *clustering);

static inline const char *cluster_row_word(const struct cluster_input *input)
{
    return input->flows ? "flow" : "row";
}
