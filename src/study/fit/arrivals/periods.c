#include "study/fit/arrivals/periods.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "study/fit/arrivals/bins.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/distributions/distribution.h"
#include "study/stats/optimise.h"
#include "traffic/dist/dist.h"
#include "util/json_build.h"
#include "util/text.h"

#define FAMILIES                                                                                   \
    "exponential,gamma,weibull,lognormal,pareto,loglogistic,uniform,triangular,normal,"            \
    "hyperexponential"
#define MOST_ESTIMATED 10000
#define PROBES 400
#define DISTANCE_ALLOWED 0.01
#define VARIANCE_ALLOWED 0.08

struct search {
    struct sample sorted;
    struct period_options options;
    struct moments moments;
    double step;
    double noise; /* the scale of a KS distance that is only chance */
    struct period_fit best;
    double best_score;
};

/* Multiplies every length in a distribution, whose reference it takes over. */
static json_t *stretched(json_t *json, double factor)
{
    if (json_is_number(json)) {
        double value = json_number_value(json) * factor;
        json_decref(json);
        return json_rounded(value, FITTED_DIGITS);
    }
    const char *key;
    json_t *member;
    for (size_t i = 0; i < json_array_size(json); i++)
        json_array_set_new(json, i, stretched(json_incref(json_array_get(json, i)), factor));
    json_object_foreach (json, key, member) {
        if (strcmp(key, "mu") == 0)
            json_object_set_new(
                json, key, json_rounded(json_number_value(member) + log(factor), FITTED_DIGITS));
        else if (words_find(
                     "mean means stddev scale shift min max low mode high values edges parts",
                     key) >= 0)
            json_object_set_new(json, key, stretched(json_incref(member), factor));
    }
    return json;
}

static bool read_back(json_t *json, struct arena *arena, struct dist *dist)
{
    struct error unused;
    return dist_parse_period(node_root(json, arena, &unused), dist) && dist->mean > 0;
}

static double seen_share(const struct search *search, const struct dist *dist)
{
    double tick = search->options.tick;
    return tick > 0 ? dist_limited_mean(dist, tick) / tick : 1;
}

/* The chance that a period is recorded as more than x, or as x too. */
static double seen_above(const struct search *search, const struct dist *dist, double x,
                         bool or_equal)
{
    double tick = search->options.tick, half = search->step / 2 + 1e-8 * x;
    if (tick == 0)
        return or_equal ? dist_at_least(dist, x - half) : dist_survival(dist, x + half);
    double from = fmax(or_equal ? x - tick : x, 0);
    return (dist_limited_mean(dist, from + tick) - dist_limited_mean(dist, from)) /
           dist_limited_mean(dist, tick);
}

static double distance_of(const struct search *search, const struct dist *dist)
{
    struct sample sorted = search->sorted;
    double n = (double)sorted.count, distance = 0, last = -1;
    for (size_t i = 0; i <= PROBES; i++) {
        double x = sorted.at[i * (sorted.count - 1) / PROBES];
        for (int or_equal = 0; or_equal < 2 && x != last; or_equal++) {
            size_t below = sorted_count_below(sorted, or_equal ? x : nextafter(x, INFINITY));
            distance =
                fmax(distance, fabs(1 - (double)below / n - seen_above(search, dist, x, or_equal)));
        }
        last = x;
    }
    return distance;
}

/* Only as far out as the sample goes, since it says nothing of a heavy tail beyond. */
static double variance_of(const struct search *search, const struct dist *dist)
{
    double variance = 0, first = fmax(sqrt(search->moments.variance) / 50, 1e-9 * dist->mean);
    for (int side = -1; side <= 1; side += 2) {
        double reach = side < 0 ? dist->mean : search->moments.most - dist->mean;
        for (double near = 0; near < reach;) {
            double far = fmin(near * 1.04 + first, reach);
            double above = dist_survival(dist, dist->mean + side * (near + far) / 2);
            variance += (far * far - near * near) * (side < 0 ? 1 - above : above);
            near = far;
        }
    }
    return variance;
}

static bool keeps_variance(const struct search *search, double variance)
{
    const struct moments *own = &search->moments;
    double chance = sqrt(fmax(own->kurtosis - 1, 0) / (double)search->sorted.count);
    double grain = fmax(search->step, search->options.tick);
    return fabs(variance - own->variance) <=
           own->variance * (VARIANCE_ALLOWED + 2.5 * chance + 5 * search->options.slack) +
               grain * grain / 2;
}

/* Stretches it until it has the mean. With ticks, that changes how many periods are seen. */
static bool keep_mean(const struct search *search, json_t **json, struct arena *arena,
                      struct dist *dist)
{
    for (int round = 0; round < 60 && read_back(*json, arena, dist); round++) {
        double factor = search->options.mean * seen_share(search, dist) / dist->mean;
        if (fabs(factor - 1) < 1e-6)
            return true;
        *json = stretched(*json, factor);
    }
    return false;
}

static void set_best(struct search *search, const char *name, json_t *json, const struct dist *dist)
{
    struct period_fit *best = &search->best;
    json_decref(best->distribution);
    best->distribution = json_incref(json);
    snprintf(best->name, sizeof best->name, "%s", name);
    best->mean = dist->mean;
    best->distance = distance_of(search, dist);
    best->unseen = fmax(0, 1 - seen_share(search, dist));
}

/* Each parameter must earn its place by a smaller distance. It takes over the reference. */
static void consider(struct search *search, const char *name, int parameters, json_t *json)
{
    struct arena arena = {0};
    struct dist dist;
    if (keep_mean(search, &json, &arena, &dist)) {
        double distance = distance_of(search, &dist), variance = variance_of(search, &dist);
        double score = distance + parameters * (0.003 + 0.4 * search->noise);
        bool fits =
            distance <= DISTANCE_ALLOWED + 1.2 * search->noise && keeps_variance(search, variance);
        json_array_append_new(search->best.candidates,
                              json_pack("{ss si so so ss}", "family", name, "parameters",
                                        parameters, "distance", json_rounded(distance, 3), "scv",
                                        json_rounded(variance / (dist.mean * dist.mean), 4), "fits",
                                        fits ? "yes" : "no"));
        if (fits && score < search->best_score) {
            search->best_score = score;
            set_best(search, name, json, &dist);
        }
    }
    json_decref(json);
    arena_free(&arena);
}

static json_t *pareto_of(const struct search *search, double log_excess)
{
    return json_pack("{ss so so}", "dist", "pareto", "shape", json_rounded(1 + exp(log_excess), 5),
                     "mean", json_rounded(search->options.mean, FITTED_DIGITS));
}

static double pareto_distance(void *context, const double *log_excess)
{
    struct arena arena = {0};
    struct dist dist;
    json_t *json = pareto_of(context, *log_excess);
    double distance = keep_mean(context, &json, &arena, &dist) ? distance_of(context, &dist) : 1;
    json_decref(json);
    arena_free(&arena);
    return distance;
}

/* A heavy tail's mean is mostly luck, so the shape must give way to it, and not the scale. */
static void consider_pareto(struct search *search)
{
    double low = sorted_quantile(search->sorted, 0.05), least = -4, most = 4;
    double log_excess = log(low / fmax(search->options.mean - low, 1e-9 * low));
    log_excess = fmin(fmax(log_excess, least), most);
    optimise(&(struct optimisation){pareto_distance, search, 1, &least, &most, 0.2, 1e-3, 40, true},
             &log_excess);
    consider(search, "pareto", 2, pareto_of(search, log_excess));
}

static void consider_families(struct search *search)
{
    /* Evenly spaced quantiles stand in for a long sample. */
    struct sample sorted = search->sorted;
    struct sample few = sample_make(sorted.count < MOST_ESTIMATED ? sorted.count : MOST_ESTIMATED);
    for (size_t i = 0; i < few.count; i++)
        few.at[i] = sorted.at[(2 * i + 1) * sorted.count / (2 * few.count)];
    struct distribution_options options = {.dimension = DIMENSION_TIME, .families = FAMILIES};
    struct named_fit fits[MOST_FITTED];
    double step;
    size_t count = rank_distributions(few, &options, fits, &step);
    sample_free(&few);
    /* Among a few round values, a step is no sign of rounding. */
    search->step = step * step < search->moments.variance / 4 ? step : 0;
    consider(search, "exponential", 1,
             json_pack("{ss so}", "dist", "exponential", "mean",
                       json_rounded(search->options.mean, FITTED_DIGITS)));
    consider_pareto(search);
    for (const struct named_fit *fit = fits; fit < fits + count; fit++) {
        if (fit->parameters > 1 && (fit->parameters > 2 || strcmp(fit->name, "pareto") != 0))
            consider(search, fit->name, fit->parameters, fit->distribution);
        else
            json_decref(fit->distribution);
    }
}

static void fall_back_on_bins(struct search *search)
{
    struct arena arena = {0};
    struct dist dist;
    json_t *json = stretched(bins_fit(search->sorted, fmax(search->step, search->options.tick)),
                             search->options.mean / search->moments.mean);
    const char *name = json_string_value(json_object_get(json, "dist"));
    if (!read_back(json, &arena, &dist))
        dist = dist_constant(&arena, search->options.mean);
    set_best(search, name ? name : "constant", json, &dist);
    json_decref(json);
    arena_free(&arena);
}

struct period_fit period_fit(struct sample sample, struct period_options options)
{
    struct search search = {
        .sorted = sample_sorted(sample),
        .options = options,
        .moments = sample_moments(sample),
        .noise = 1 / sqrt((double)sample.count) + options.slack,
        .best.candidates = json_array(),
        .best_score = INFINITY,
    };
    if (options.mean == 0)
        search.options.mean = search.moments.mean;
    json_t *constant = json_rounded(search.options.mean, FITTED_DIGITS);
    /* Such gaps differ only by the rounding of a fine clock. */
    if (search.moments.most - search.moments.least <= 1e-3 * search.moments.mean) {
        struct arena arena = {0};
        struct dist dist = dist_constant(&arena, search.options.mean);
        search.step = 2e-3 * search.moments.mean;
        set_best(&search, "constant", constant, &dist);
        arena_free(&arena);
    } else {
        if (options.tick > 0)
            consider(&search, "constant", 0, json_incref(constant));
        consider_families(&search);
    }
    if (!search.best.distribution)
        fall_back_on_bins(&search);
    json_decref(constant);
    sample_free(&search.sorted);
    return search.best;
}
