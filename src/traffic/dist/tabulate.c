/* The binomial, Poisson and negative binomial families share a recurrence, and become tables. */
#include <stdlib.h>

#include "traffic/dist/family.h"

#define NEGLIGIBLE 1e-20 /* beside the mode */

static double ratio(double base, double slope, double k)
{
    return (base + slope * k) / (k + 1);
}

bool dist_tabulate(const struct node *node, double base, double slope, struct dist *dist)
{
    double mode = fmax(ceil((base - 1) / (1 - slope)), 0);
    double *values = must_allocate(2 * LIMIT_TABULATED + 1, sizeof *values);
    double *weights = must_allocate(2 * LIMIT_TABULATED + 1, sizeof *weights);
    size_t first = LIMIT_TABULATED;
    size_t last = LIMIT_TABULATED;
    values[first] = mode;
    weights[first] = 1;
    for (; first > 0 && values[first] > 0 && weights[first] > NEGLIGIBLE; first--) {
        values[first - 1] = values[first] - 1;
        weights[first - 1] = weights[first] / ratio(base, slope, values[first - 1]);
    }
    for (; last < 2 * LIMIT_TABULATED && weights[last] > NEGLIGIBLE; last++) {
        values[last + 1] = values[last] + 1;
        weights[last + 1] = weights[last] * fmax(ratio(base, slope, values[last]), 0);
    }
    bool fits = mode < 0x1p52 && first > 0 && last < 2 * LIMIT_TABULATED;
    if (fits)
        *dist = dist_choice(node->arena, values + first, weights + first, last - first + 1);
    free(values);
    free(weights);
    return fits || node_fail(*node, "this spreads over too many whole numbers; use a \"normal\" or "
                                    "\"gamma\" distribution with the same mean and variance");
}
