#include "util/variates.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "util/stable_math.h"

/* Where the tail begins, such that all 256 layers have the same area. */
#define ZIGGURAT_TAIL 7.69711747013104972

double ziggurat_edges[ZIGGURAT_LAYERS + 1];
static double ziggurat_heights[ZIGGURAT_LAYERS + 1];

__attribute__((constructor)) static void build_ziggurat(void)
{
    ziggurat_edges[0] = ZIGGURAT_TAIL + 1;
    ziggurat_edges[1] = ZIGGURAT_TAIL;
    ziggurat_heights[1] = stable_exp(-ZIGGURAT_TAIL);
    double area = ziggurat_edges[0] * ziggurat_heights[1];
    for (int layer = 2; layer < ZIGGURAT_LAYERS; layer++) {
        ziggurat_heights[layer] = ziggurat_heights[layer - 1] + area / ziggurat_edges[layer - 1];
        ziggurat_edges[layer] = -stable_log(ziggurat_heights[layer]);
    }
    ziggurat_heights[ZIGGURAT_LAYERS] = 1;
}

double random_exponential_at_edge(struct random *random, unsigned layer, double x)
{
    if (layer == 0)
        return ZIGGURAT_TAIL + random_exponential(random);
    double floor = ziggurat_heights[layer];
    double height = floor + random_uniform(random) * (ziggurat_heights[layer + 1] - floor);
    return height < stable_exp(-x) ? x : random_exponential(random);
}

double random_normal(struct random *random)
{
    /* An exponential, accepted with probability exp(-(x - 1)^2 / 2), is half-normal. */
    for (;;) {
        double x = random_exponential(random);
        if (2 * random_exponential(random) >= (x - 1) * (x - 1))
            return random_bits(random) >> 63 ? x : -x;
    }
}

double random_gamma(struct random *random, double shape)
{
    /* Marsaglia and Tsang's method, which reaches a shape below 1 from the one above it. */
    double factor = shape < 1 ? stable_exp(-random_exponential(random) / shape) : 1;
    double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
    for (;;) {
        double z = random_normal(random);
        double root = 1 + z / sqrt(9 * d);
        double cube = root * root * root;
        if (root > 0 && -random_exponential(random) < z * z / 2 + d * (1 - cube + stable_log(cube)))
            return fmax(d * cube * factor, DBL_MIN);
    }
}

/* The integral of x^-exponent from 1, and its inverse. */
static double zipf_area(double exponent, double x)
{
    double power = 1 - exponent;
    return fabs(power) < 1e-8 ? stable_log(x) : (stable_pow(x, power) - 1) / power;
}

static double zipf_point(double exponent, double area)
{
    double power = 1 - exponent;
    return stable_exp(fabs(power) < 1e-8 ? area : stable_log1p(fmax(area * power, -1)) / power);
}

struct zipf zipf_make(double n, double exponent)
{
    return (struct zipf){n, exponent, zipf_area(exponent, 1.5) - 1, zipf_area(exponent, n + 0.5)};
}

double random_zipf(struct random *random, const struct zipf *zipf)
{
    /* Hörmann and Derflinger's rejection-inversion. */
    for (;;) {
        double area =
            zipf->first_area + random_uniform(random) * (zipf->last_area - zipf->first_area);
        double x = zipf_point(zipf->exponent, area);
        double rank = fmin(fmax(floor(x + 0.5), 1), zipf->n);
        /* Far out, hardly anything is rejected, and the test would drown in rounding. */
        if (rank <= x || rank > 1e6 ||
            area >= zipf_area(zipf->exponent, rank + 0.5) - stable_pow(rank, -zipf->exponent))
            return rank;
    }
}

struct alias_table alias_make(struct arena *arena, const double *weights, size_t count)
{
    struct alias_cell *cells = arena_allocate(arena, count, sizeof *cells);
    double *share = must_allocate(count, sizeof *share);
    uint32_t *pending =
        must_allocate(count, sizeof *pending); /* light ones first, heavy ones last */
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += weights[i];

    size_t light = 0;
    size_t heavy = count;
    for (uint32_t i = 0; i < count; i++) {
        share[i] = weights[i] / total * (double)count;
        cells[i] = (struct alias_cell){UINT32_MAX, i};
        pending[share[i] < 1 ? light++ : --heavy] = i;
    }
    while (light > 0 && heavy < count) {
        uint32_t small = pending[--light];
        uint32_t large = pending[heavy];
        cells[small] = (struct alias_cell){(uint32_t)(fmax(share[small], 0) * 0x1p32), large};
        share[large] -= 1 - share[small];
        if (share[large] < 1) {
            heavy++;
            pending[light++] = large;
        }
    }
    free(share);
    free(pending);
    return (struct alias_table){cells, (uint32_t)count};
}
