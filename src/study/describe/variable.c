/* One variable by itself: its moments, quantiles, histogram, autocorrelation and outliers. */
#include <math.h>
#include <stdio.h>

#include "study/describe/parts.h"
#include "study/stats/outliers.h"
#include "util/limits.h"

#define MOST_LAG 10000
#define MOST_LISTED_OUTLIERS 20

static json_t *describe_quantiles(struct sample sorted)
{
    static const struct named_figure points[] = {{"p1", 0.01},  {"p5", 0.05},  {"p25", 0.25},
                                                 {"p50", 0.5},  {"p75", 0.75}, {"p90", 0.9},
                                                 {"p95", 0.95}, {"p99", 0.99}, {"p999", 0.999}};
    json_t *quantiles = json_object();
    for (size_t i = 0; i < LENGTH(points); i++)
        json_set_figure(quantiles, points[i].key, sorted_quantile(sorted, points[i].value));
    return quantiles;
}

static size_t count_cells(struct sample sorted, struct moments moments,
                          const struct analysis_options *options)
{
    double n = (double)sorted.count, range = moments.most - moments.least;
    double spread = sorted_quantile(sorted, 0.75) - sorted_quantile(sorted, 0.25);
    double widths[] = {[RULE_STURGES] = range / (log2(n) + 1),
                       [RULE_SCOTT] = cbrt(24 * sqrt(M_PI) / n) * sqrt(moments.variance),
                       [RULE_FREEDMAN_DIACONIS] = 2 * spread / cbrt(n)};
    if (!(range > 0))
        return 1;
    if (options->histogram_cells)
        return options->histogram_cells;
    double width = widths[options->histogram_rule];
    double cells = ceil(range / (width > 0 ? width : widths[RULE_STURGES]) - 1e-9);
    return (size_t)fmin(fmax(cells, 1), LIMIT_HISTOGRAM_CELLS);
}

/* The last cell includes its upper edge. */
static json_t *describe_histogram(struct sample sorted, struct moments moments, size_t cells)
{
    json_t *edges = json_figures(&moments.least, 1), *counts = json_array();
    double width = (moments.most - moments.least) / (double)cells;
    for (size_t cell = 1, below = 0; cell <= cells; cell++) {
        double edge = cell < cells ? moments.least + (double)cell * width : moments.most;
        size_t up_to = cell < cells ? sorted_count_below(sorted, edge) : sorted.count;
        json_array_append_new(edges, json_figure(edge));
        json_array_append_new(counts, json_integer((json_int_t)(up_to - below)));
        below = up_to;
    }
    return json_pack("{so so}", "edges", edges, "counts", counts);
}

static json_t *describe_acf(struct variable *variable)
{
    struct sample acf = sample_autocorrelation(variable->sample, MOST_LAG);
    variable->lag_1 = acf.count > 1 ? acf.at[1] : NAN;
    variable->lag_2 = acf.count > 2 ? acf.at[2] : NAN;
    json_t *by_lag = json_object();
    for (size_t lag = 1; lag < acf.count; lag = next_round_lag(lag)) {
        char key[24];
        snprintf(key, sizeof key, "%zu", lag);
        json_set_figure(by_lag, key, acf.at[lag]);
    }
    sample_free(&acf);
    return by_lag;
}

static json_t *describe_outliers(struct variable *variable)
{
    struct sample sample = variable->sample;
    struct fences fences = outlier_fences(variable->sorted);
    json_t *listed = json_array();
    for (size_t i = 0; i < sample.count; i++)
        if (!fences_hold(fences, sample.at[i]) && variable->outliers++ < MOST_LISTED_OUTLIERS)
            json_array_append_new(listed, json_pack("{sI so}", "position", (json_int_t)i + 1,
                                                    "value", json_figure(sample.at[i])));
    return json_pack("{sI so}", "count", (json_int_t)variable->outliers, "first", listed);
}

/* The share of the values within 5% of the median, which is large for a fixed pace. */
static double share_near_median(struct sample sorted)
{
    double median = sorted_quantile(sorted, 0.5), reach = 0.05 * fabs(median);
    return (double)(sorted_count_up_to(sorted, median + reach) -
                    sorted_count_below(sorted, median - reach)) /
           (double)sorted.count;
}

static json_t *describe_independence(struct variable *variable)
{
    if (variable->sample.count < POISSON_TEST_LEAST_GAPS)
        return json_null();
    struct test_result test = independence_test(variable->sample);
    variable->independence_p = test.p;
    return test_result_json(test);
}

json_t *analysis_variable(const struct analysis *analysis, struct variable *variable)
{
    struct sample sorted = variable->sorted;
    struct moments moments = variable->moments = sample_moments(variable->sample);
    json_t *report = json_pack("{sI}", "n", (json_int_t)sorted.count), *notes = analysis->notes;
    variable->median = sorted_quantile(sorted, 0.5);
    variable->near_median = variable->independence_p = NAN;
    WITH_FIGURES(report, {"mean", moments.mean}, {"median", variable->median},
                 {"min", moments.least}, {"max", moments.most}, {"variance", moments.variance},
                 {"stddev", sqrt(moments.variance)}, {"cv", sqrt(moments.scv)},
                 {"scv", moments.scv}, {"lexis", moments.variance / moments.mean},
                 {"skewness", moments.skewness}, {"kurtosis", moments.kurtosis});
    json_object_set_new(report, "acf", describe_acf(variable));
    if (sorted.count == 0) {
        json_add_sentence(notes, "One packet has no gap; give a longer trace.");
        return report;
    }
    if (moments.least == moments.most)
        json_add_sentence(notes, "The %s never vary, so they have no skewness or correlation.",
                          variable->name);
    else if (moments.mean == 0)
        json_add_sentence(notes, "The %s have a mean of 0, so they have no CV.", variable->name);
    variable->near_median = share_near_median(sorted);
    json_set_figure(report, "near_median", variable->near_median);
    json_object_set_new(report, "quantiles", describe_quantiles(sorted));
    json_object_set_new(
        report, "histogram",
        describe_histogram(sorted, moments, count_cells(sorted, moments, analysis->options)));
    json_object_set_new(report, "independence", describe_independence(variable));
    json_object_set_new(report, "outliers", describe_outliers(variable));
    return report;
}
