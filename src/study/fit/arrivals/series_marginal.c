/* The distribution of a series' values, apart from their order. None may be negative. */
#include "study/fit/arrivals/series.h"

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_randist.h>
#include <math.h>
#include <stdbool.h>

#define MOST_CHOICES 48
#define MOST_EDGES 40
#define MOST_LAG 200

/* Skewness and kurtosis wander further in a correlated series (Lomnicki). */
static bool is_normal(struct sample series, struct moments moments)
{
    /* Negative draws count as 0, which must not move the mean. */
    if (moments.mean < 2.3 * sqrt(moments.variance))
        return false;
    struct sample correlation = sample_autocorrelation(series, MOST_LAG);
    double cubes = 1, fourths = 1, n = (double)series.count;
    for (size_t lag = 1; lag < correlation.count; lag++) {
        cubes += 2 * pow(fabs(correlation.at[lag]), 3);
        fourths += 2 * pow(correlation.at[lag], 4);
    }
    sample_free(&correlation);
    return fabs(moments.skewness) < fmin(fmax(0.1, 3.3 * sqrt(6 * cubes / n)), 0.6) &&
           fabs(moments.kurtosis - 3) < fmin(fmax(0.25, 3.3 * sqrt(24 * fourths / n)), 1.2);
}

/* A histogram of values that recur, such as small counts. */
static json_t *as_choice(struct sample sorted, double stretch)
{
    size_t distinct = sorted_count_distinct(sorted, 0);
    if (distinct > MOST_CHOICES || 8 * distinct > sorted.count)
        return NULL;
    json_t *values = json_array(), *weights = json_array();
    for (size_t i = 0; i < sorted.count; i = sorted_run_end(sorted, i)) {
        json_array_append_new(values, json_real(sorted.at[i] * stretch));
        json_array_append_new(weights, json_integer((json_int_t)(sorted_run_end(sorted, i) - i)));
    }
    return json_pack("{ss so so}", "dist", "choice", "values", values, "weights", weights);
}

/* Lognormal or gamma with the same moments, if one is near enough in Kolmogorov's distance. */
static json_t *as_family(struct sample sorted, struct moments moments, double mean)
{
    double sigma = sqrt(log1p(moments.scv)), n = (double)sorted.count;
    double from_lognormal = 0, from_gamma = 0;
    for (int percent = 1; percent < 100; percent++) {
        double share = percent / 100.0, x = sorted_quantile(sorted, share) / moments.mean;
        double lognormal = x > 0 ? gsl_cdf_lognormal_P(x, -sigma * sigma / 2, sigma) : 0;
        from_lognormal = fmax(from_lognormal, fabs(lognormal - share));
        from_gamma =
            fmax(from_gamma, fabs(gsl_cdf_gamma_P(x, 1 / moments.scv, moments.scv) - share));
    }
    if (fmin(from_lognormal, from_gamma) > fmax(0.015, 1 / sqrt(n)))
        return NULL;
    if (from_lognormal <= from_gamma || moments.scv < 1e-3)
        return json_pack("{ss sf sf}", "dist", "lognormal", "mu", log(mean) - sigma * sigma / 2,
                         "sigma", sigma);
    return json_pack("{ss sf sf}", "dist", "gamma", "shape", 1 / moments.scv, "scale",
                     mean * moments.scv);
}

/* Bins are narrow in the tails, and a value that recurs gets a sliver of its own. */
static json_t *as_bins(struct sample sorted, double mean)
{
    double edges[MOST_EDGES + 1] = {sorted.at[0]}, n = (double)sorted.count, sum = 0;
    double most = sorted.at[sorted.count - 1], sliver = most * 1e-5;
    size_t count = 0, below = 0;
    json_t *counts = json_array(), *edge_list = json_array();
    for (int step = 1; step <= MOST_EDGES && below < sorted.count; step++) {
        double share = gsl_cdf_ugaussian_P(-3 + 7.5 * step / MOST_EDGES);
        if (step < MOST_EDGES && (share * n < (double)below + 4 || (1 - share) * n < 4))
            continue;
        double edge = step < MOST_EDGES ? sorted_quantile(sorted, share) : most;
        edges[count + 1] = fmax(edge, edges[count]) + sliver;
        size_t within = sorted_count_below(sorted, edges[++count]) - below;
        json_array_append_new(counts, json_integer((json_int_t)within));
        sum += (double)within * (edges[count - 1] + edges[count]) / 2;
        below += within;
    }
    for (size_t i = 0; i <= count; i++)
        json_array_append_new(edge_list, json_real(edges[i] * mean * n / sum));
    return json_pack("{ss so so}", "dist", "empirical", "edges", edge_list, "counts", counts);
}

json_t *series_marginal(struct sample series, double mean)
{
    struct moments moments = sample_moments(series);
    if (is_normal(series, moments))
        return NULL;
    struct sample sorted = sample_sorted(series);
    json_t *marginal = as_choice(sorted, mean / moments.mean);
    marginal = marginal ? marginal : as_family(sorted, moments, mean);
    marginal = marginal ? marginal : as_bins(sorted, mean);
    sample_free(&sorted);
    return marginal;
}

static double density_at_share(size_t rank, size_t count)
{
    return rank == 0 || rank == count
               ? 0
               : gsl_ran_ugaussian_pdf(gsl_cdf_ugaussian_Pinv((double)rank / (double)count));
}

struct sample series_normal_scores(struct sample series)
{
    size_t count = series.count;
    struct sample sorted = sample_sorted(series), by_rank = sample_make(count);
    struct sample scores = sample_make(count);
    for (size_t from = 0, to; from < count; from = to) {
        to = sorted_run_end(sorted, from);
        by_rank.at[from] = (density_at_share(from, count) - density_at_share(to, count)) *
                           (double)count / (double)(to - from);
    }
    for (size_t i = 0; i < count; i++)
        scores.at[i] = by_rank.at[sorted_count_below(sorted, series.at[i])];
    sample_free(&sorted);
    sample_free(&by_rank);
    return scores;
}
