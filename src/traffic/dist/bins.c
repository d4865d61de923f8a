/* A CDF of straight pieces. A bin of no width is a single value. */
#include "traffic/dist/family.h"

struct bins {
    const double *edges;
    double *above, *partial_below; /* of the bins from, and before, each edge */
    struct alias_table table;
};

/* The bin that holds x, which is at least the first edge and below the last. */
static size_t find(const struct bins *bins, double x)
{
    size_t low = 0;
    for (size_t high = bins->table.count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(bins->edges[middle] <= x ? &low : &high) = middle;
    }
    return low;
}

static double draw(const void *parameters, struct random *random)
{
    const struct bins *bins = parameters;
    const double *edge = &bins->edges[random_choice(random, &bins->table)];
    return edge[0] + random_uniform(random) * (edge[1] - edge[0]);
}

static double density(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x >= bins->edges[bins->table.count])
        return 0;
    size_t i = find(bins, x);
    return (bins->above[i] - bins->above[i + 1]) / (bins->edges[i + 1] - bins->edges[i]);
}

static double survival(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x < bins->edges[0] || x >= bins->edges[bins->table.count])
        return x < bins->edges[0];
    size_t i = find(bins, x);
    return bins->above[i + 1] + density(bins, x) * (bins->edges[i + 1] - x);
}

static double partial_mean(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x < bins->edges[0])
        return 0;
    if (x >= bins->edges[bins->table.count])
        return bins->partial_below[bins->table.count];
    size_t i = find(bins, x);
    return bins->partial_below[i] +
           density(bins, x) * (x - bins->edges[i]) * (x + bins->edges[i]) / 2;
}

static const struct family bins_family = {
    .name = "empirical",
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};

struct dist dist_bins(struct arena *arena, const double *edges, const double *weights, size_t count)
{
    struct bins bins = {
        .edges = edges,
        .above = arena_allocate(arena, count + 1, sizeof *bins.above),
        .partial_below = arena_allocate(arena, count + 1, sizeof *bins.partial_below),
        .table = alias_make(arena, weights, count),
    };
    for (size_t i = count; i-- > 0;)
        bins.above[i] = bins.above[i + 1] + weights[i];
    double total = bins.above[0];
    for (size_t i = 0; i < count; i++) {
        bins.above[i] /= total;
        bins.partial_below[i + 1] =
            bins.partial_below[i] + weights[i] / total * (edges[i] + edges[i + 1]) / 2;
    }
    return dist_define(arena, &bins_family, &bins, sizeof bins, edges[0], edges[count]);
}
