#include "measure/difference.h"

#include <math.h>
#include <stdlib.h>

#include "util/compiler.h"
#include "util/histogram.h"
#include "util/json_build.h"
#include "util/memory.h"

static struct histogram *histogram_of(const json_t *times)
{
    struct histogram *histogram = must_allocate(1, sizeof *histogram);
    histogram_add_json(histogram, json_object_get(times, "histogram"));
    counter_set(&histogram->largest,
                (uint64_t)llround(1e9 * json_number_value(json_object_get(times, "max"))));
    return histogram;
}

static void subtract_times(json_t *now, const json_t *earlier, bool keeps_histogram)
{
    static const struct {
        const char *key;
        double fraction;
    } quantiles[] = {{"min", 0}, {"p50", 0.5}, {"p99", 0.99}, {"max", 1}};
    struct histogram *since = histogram_of(now);
    struct histogram *before = histogram_of(earlier);
    histogram_subtract(since, before);
    json_t *bins = histogram_to_json(since);
    for (size_t i = 0; earlier && i < LENGTH(quantiles); i++)
        if (json_object_get(now, quantiles[i].key))
            json_set_figure(now, quantiles[i].key,
                            json_object_size(bins)
                                ? nanos_to_seconds(histogram_quantile(since, quantiles[i].fraction))
                                : NAN);
    if (keeps_histogram)
        json_object_set(now, "histogram", bins);
    else
        json_object_del(now, "histogram");
    json_decref(bins);
    free(since);
    free(before);
}

/* NOLINTNEXTLINE(misc-no-recursion): the tables bound the depth */
void stats_subtract(const struct statistic *rows, json_t *now, const json_t *earlier,
                    bool keeps_histograms)
{
    const char *key;
    json_t *value;
    json_object_foreach (now, key, value) {
        const struct statistic *row = stats_find(rows, key);
        const json_t *before = json_object_get(earlier, key);
        enum merge_rule rule = row ? row->merge : MERGE_OMIT;
        if (rule == MERGE_SUM && json_is_integer(value))
            json_integer_set(value, (json_int_t)count_since((uint64_t)json_integer_value(value),
                                                            (uint64_t)json_integer_value(before)));
        else if (rule == MERGE_SUM && json_is_real(value))
            json_real_set(value, fmax(json_real_value(value) - json_number_value(before), 0));
        else if (rule == MERGE_MEMBERS)
            stats_subtract(row->members, value, before, keeps_histograms);
        else if (rule == MERGE_TIMES && json_is_object(value))
            subtract_times(value, json_is_object(before) ? before : NULL, keeps_histograms);
    }
}
