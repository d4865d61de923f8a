#include "study/fit/popularity.h"

#include <math.h>

#include "study/stats/optimise.h"

#define LEAST_EXPONENT 0.001
#define MOST_EXPONENT 10

/* The mean logarithm of a rank under the law, less that in the counts, which are sorted. */
static double excess(const void *context, double exponent)
{
    const struct sample *counts = context;
    double weights = 0, weighted = 0, total = 0, seen = 0;
    for (size_t rank = 1; rank <= counts->count; rank++) {
        double logarithm = log((double)rank), weight = exp(-exponent * logarithm);
        weights += weight;
        weighted += weight * logarithm;
        total += counts->at[counts->count - rank];
        seen += counts->at[counts->count - rank] * logarithm;
    }
    return weighted / weights - seen / total;
}

double zipf_exponent(struct sample counts)
{
    struct sample sorted = sample_sorted(counts);
    double exponent =
        counts.count < 2 || excess(&sorted, LEAST_EXPONENT) <= 0
            ? 0
            : fmin(optimise_root(excess, &sorted, LEAST_EXPONENT, MOST_EXPONENT), MOST_EXPONENT);
    sample_free(&sorted);
    return exponent;
}
