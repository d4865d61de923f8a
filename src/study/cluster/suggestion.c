#include "study/cluster/suggestion.h"

#include <stdlib.h>

#include "study/cluster/partition.h"
#include "study/cluster/scaling.h"
#include "util/memory.h"
#include "util/progress_bar.h"

/* With fewer rows, chance varies too much to tell anything. */
#define CHANCE_LEAST_ROWS 30
#define CLOUD_TERMS 64
#define SMALL_ROWS 100
#define SMALL_CLOUDS 4 /* small ones differ more, so the best of several counts */

static struct partition cut_for_rows(struct hierarchy tree, size_t classes, const size_t *rows,
                                     size_t count)
{
    struct partition whole = hierarchy_cut(tree, classes);
    uint32_t *labels = must_allocate(count, sizeof *labels);
    for (size_t i = 0; i < count; i++)
        labels[i] = whole.labels[rows[i]];
    partition_free(&whole);
    return partition_of_labels(labels, count, classes);
}

/* Sums of many rows with random signs are nearly normal, and keep the rows' covariances. */
static struct points normal_cloud(struct points points, struct random *random)
{
    struct points cloud = points_make(points.rows, points.columns);
    double *means = must_allocate(points.columns, sizeof *means);
    for (size_t column = 0; column < points.columns; column++)
        means[column] = column_summarize(points, column).mean;
    for (size_t row = 0; row < cloud.rows; row++) {
        double *sum = points_row(cloud, row);
        for (int term = 0; term < CLOUD_TERMS; term++) {
            const double *point = points_row(points, random_bits(random) % points.rows);
            double weight = (random_uniform(random) < 0.5 ? -1 : 1) / sqrt(CLOUD_TERMS);
            for (size_t column = 0; column < points.columns; column++)
                sum[column] += weight * (point[column] - means[column]);
        }
        for (size_t column = 0; column < points.columns; column++)
            sum[column] += means[column];
    }
    free(means);
    return cloud;
}

static double silhouette_by_chance(struct points points, size_t classes, enum distance distance,
                                   struct random *random)
{
    struct points cloud = normal_cloud(points, random);
    struct partition partition = kmeans(cloud, classes, distance, random_bits(random));
    double silhouette = partition_silhouette(partition, cloud, distance);
    partition_free(&partition);
    points_free(&cloud);
    return silhouette;
}

struct suggestion suggest_classes(struct points points, const struct hierarchy *tree,
                                  enum distance distance, uint64_t seed)
{
    struct suggestion suggestion = {.classes = 1, .chance = NAN};
    struct random random = random_stream(seed);
    size_t count = points.rows < SUGGESTION_ROWS ? points.rows : SUGGESTION_ROWS;
    size_t *rows = points_draw_rows(points.rows, count, &random);
    struct points sample = points_select(points, rows, count);
    size_t distinct = points_count_distinct(sample);
    double best = 0;
    for (size_t k = 1; k <= SUGGESTION_MOST_CLASSES && k <= distinct; k++) {
        progress_bar_show("counting classes", (double)k / SUGGESTION_MOST_CLASSES);
        struct partition partition =
            tree ? cut_for_rows(*tree, k, rows, count) : kmeans(sample, k, distance, seed);
        double silhouette = partition_silhouette(partition, sample, distance);
        suggestion.tried[k - 1].silhouette = silhouette;
        suggestion.tried[k - 1].explained = partition_explained(partition, sample);
        suggestion.count = k;
        if (silhouette > best) {
            best = silhouette;
            suggestion.classes = k;
        }
        partition_free(&partition);
    }
    if (suggestion.classes > 1 && count >= CHANCE_LEAST_ROWS) {
        for (int cloud = 0; cloud < (count <= SMALL_ROWS ? SMALL_CLOUDS : 1); cloud++)
            suggestion.chance =
                fmax(suggestion.chance,
                     silhouette_by_chance(sample, suggestion.classes, distance, &random));
        /* The margin covers how much two clouds of this many rows differ. */
        if (best < suggestion.chance + 0.02 + 0.5 / sqrt((double)count))
            suggestion.classes = 1;
    }
    free(rows);
    points_free(&sample);
    return suggestion;
}
