#include "base/histogram.h"

#include <math.h>

void histogram_merge(struct histogram *sum, const struct histogram *part)
{
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++)
        counter_add(&sum->bins[bin], counter_read(&part->bins[bin]));
    uint64_t largest = counter_read(&part->largest);
    if (largest > counter_read(&sum->largest))
        counter_set(&sum->largest, largest);
}

static nanos middle_of(int bin)
{
    int shift = bin >> HISTOGRAM_STEP_BITS ? (bin >> HISTOGRAM_STEP_BITS) - 1 : 0;
    nanos low = (nanos)(bin - (shift << HISTOGRAM_STEP_BITS)) << shift;
    return low + ((nanos)1 << shift) / 2;
}

nanos histogram_quantile(const struct histogram *histogram, double fraction)
{
    uint64_t total = 0;
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++)
        total += counter_read(&histogram->bins[bin]);
    uint64_t rank = (uint64_t)fmax(ceil(fraction * (double)total), 1);
    nanos largest = (nanos)counter_read(&histogram->largest);
    uint64_t seen = 0;
    for (int bin = 0; bin < HISTOGRAM_BINS && rank < total; bin++) {
        seen += counter_read(&histogram->bins[bin]);
        if (seen >= rank)
            return nanos_min(middle_of(bin), largest);
    }
    return largest;
}

json_t *histogram_percentiles(const struct histogram *times)
{
    return json_pack("{sf sf sf}", "p50", nanos_to_seconds(histogram_quantile(times, 0.5)), "p99",
                     nanos_to_seconds(histogram_quantile(times, 0.99)), "max",
                     nanos_to_seconds(histogram_quantile(times, 1)));
}
