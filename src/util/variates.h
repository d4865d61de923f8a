/* The standard random variates that distributions, models and header fields are built from. */
#pragma once

#include <stddef.h>

#include "util/memory.h"
#include "util/random.h"

#define ZIGGURAT_LAYERS 256

/* The right edge of each layer of the exponential's ziggurat, widest first. */
extern double ziggurat_edges[ZIGGURAT_LAYERS + 1];

double random_exponential_at_edge(struct random *random, unsigned layer, double x);

/* Mean 1, by Marsaglia and Tsang's ziggurat: 98% of draws need no logarithm. */
static inline double random_exponential(struct random *random)
{
    uint64_t bits = random_bits(random);
    unsigned layer = bits % ZIGGURAT_LAYERS;
    double x = (double)(int64_t)(bits >> 11) * 0x1p-53 * ziggurat_edges[layer];
    if (LIKELY(x < ziggurat_edges[layer + 1]))
        return x;
    return random_exponential_at_edge(random, layer, x);
}

double random_normal(struct random *random);
double random_gamma(struct random *random, double shape); /* scale 1, and never 0 */

/* Ranks 1 to n, with weights rank^-exponent, in constant time and memory. */
struct zipf {
    double n, exponent;
    double first_area, last_area;
};

struct zipf zipf_make(double n, double exponent);
double random_zipf(struct random *random, const struct zipf *zipf);

/* A weighted choice in constant time, by Walker's alias method. */
struct alias_cell {
    uint32_t keep_below;
    uint32_t alias;
};

struct alias_table {
    const struct alias_cell *cells;
    uint32_t count;
};

/* The weights are not negative, and at least one is positive. */
struct alias_table alias_make(struct arena *arena, const double *weights, size_t count);

static inline uint32_t random_choice(struct random *random, const struct alias_table *table)
{
    uint128 scaled = (uint128)random_bits(random) * table->count;
    uint32_t index = (uint32_t)(scaled >> 64);
    struct alias_cell cell = table->cells[index];
    uint32_t keep = 0U - ((uint32_t)(scaled >> 32) <
                          cell.keep_below); /* a mask, as a branch could not be predicted */
    return (index & keep) | (cell.alias & ~keep);
}
