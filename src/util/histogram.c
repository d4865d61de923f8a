#include "util/histogram.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "util/limits.h"

void histogram_merge(struct histogram *sum, const struct histogram *part)
{
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++)
        counter_add(&sum->bins[bin], counter_read(&part->bins[bin]));
    uint64_t largest = counter_read(&part->largest);
    if (largest > counter_read(&sum->largest))
        counter_set(&sum->largest, largest);
}

static int shift_of(int bin)
{
    return bin >> HISTOGRAM_STEP_BITS ? (bin >> HISTOGRAM_STEP_BITS) - 1 : 0;
}

static nanos least_of(int bin)
{
    return (nanos)(bin - (shift_of(bin) << HISTOGRAM_STEP_BITS)) << shift_of(bin);
}

static nanos middle_of(int bin)
{
    return least_of(bin) + ((nanos)1 << shift_of(bin)) / 2;
}

void histogram_subtract(struct histogram *later, const struct histogram *earlier)
{
    nanos largest = 0;
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++) {
        counter_subtract(&later->bins[bin], counter_read(&earlier->bins[bin]));
        largest = counter_read(&later->bins[bin]) ? middle_of(bin) : largest;
    }
    /* Only a new record is known exactly. */
    if (counter_read(&later->largest) <= counter_read(&earlier->largest))
        counter_set(&later->largest,
                    (uint64_t)nanos_min(largest, (nanos)counter_read(&later->largest)));
}

void histogram_clear(struct histogram *histogram)
{
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++)
        counter_set(&histogram->bins[bin], 0);
    counter_set(&histogram->largest, 0);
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

json_t *histogram_to_json(const struct histogram *histogram)
{
    json_t *bins = json_object();
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++) {
        char key[24];
        uint64_t count = counter_read(&histogram->bins[bin]);
        if (count > 0 && snprintf(key, sizeof key, "%" PRId64, least_of(bin)) > 0)
            json_object_set_new(bins, key, json_integer((json_int_t)count));
    }
    return bins;
}

bool histogram_add_json(struct histogram *sum, json_t *bins)
{
    const char *key;
    json_t *count;
    json_object_foreach (bins, key, count) {
        char *end;
        long long least = strtoll(key, &end, 10);
        if (end == key || *end || least < 0 || json_integer_value(count) <= 0 ||
            (double)json_integer_value(count) > LIMIT_EXACT)
            return false;
        counter_add(&sum->bins[histogram_bin((uint64_t)least)],
                    (uint64_t)json_integer_value(count));
    }
    return json_is_object(bins);
}
