/* Estimators for the families of whole numbers. */
#include <gsl/gsl_sf_psi.h>
#include <math.h>

#include "study/fit/distributions/form.h"
#include "study/stats/optimise.h"

/* Three of the families become tables, which would be slow to build past this. */
#define MOST_TABULATED_VARIANCE 1e6
#define MOST_TRIALS 1e7

#define MOST_CHOICES 2048

static bool guess_bernoulli(const struct dist_summary *summary, double *values)
{
    values[0] = summary->mean;
    return summary->data->most == 1;
}

static bool guess_geometric(const struct dist_summary *summary, double *values)
{
    values[0] = 1 / summary->mean;
    return true;
}

static bool guess_poisson(const struct dist_summary *summary, double *values)
{
    values[0] = summary->mean;
    return summary->mean < MOST_TABULATED_VARIANCE;
}

/* The mean of digamma(n + sign x) - digamma(n). */
static double digamma_rise(const struct dist_summary *summary, double n, double sign)
{
    const struct cells *cells = &summary->data->condensed;
    double base = gsl_sf_psi(n), sum = 0;
    for (size_t i = 0; i < cells->count; i++)
        sum += cells->at[i].weight *
               (gsl_sf_psi(n + sign * (cells->at[i].value - summary->shift)) - base);
    return sum / summary->data->n;
}

/* Each of these two is the slope in n of the likelihood, with p at its best for that n. */
static double binomial_slope(const void *context, double n)
{
    const struct dist_summary *summary = context;
    return log1p(-summary->mean / n) - digamma_rise(summary, n + 1, -1);
}

static double negbinomial_slope(const void *context, double n)
{
    const struct dist_summary *summary = context;
    return digamma_rise(summary, n, 1) - log1p(summary->mean / n);
}

static bool guess_binomial(const struct dist_summary *summary, double *values)
{
    double most = summary->data->most - summary->shift;
    if (summary->variance >= summary->mean || most >= MOST_TRIALS)
        return false;
    double n = binomial_slope(summary, most) <= 0
                   ? most
                   : optimise_root(binomial_slope, summary, most, fmin(1e3 * most, MOST_TRIALS));
    /* The slope midway says which of two neighbours is the more likely. */
    values[0] = floor(n) + (isfinite(n) && binomial_slope(summary, floor(n) + 0.5) > 0);
    values[1] = summary->mean / values[0];
    return summary->variance < MOST_TABULATED_VARIANCE;
}

static bool match_binomial(const struct dist_summary *summary, double *values)
{
    values[0] = fmax(rint(summary->mean * summary->mean / (summary->mean - summary->variance)),
                     summary->data->most - summary->shift);
    values[1] = summary->mean / values[0];
    return true;
}

static bool guess_negbinomial(const struct dist_summary *summary, double *values)
{
    if (summary->variance <= summary->mean)
        return false;
    values[0] = optimise_root(negbinomial_slope, summary, 1e-3, 1e3 * (1 + summary->mean));
    values[1] = values[0] / (values[0] + summary->mean);
    return summary->mean / values[1] < MOST_TABULATED_VARIANCE;
}

static bool match_negbinomial(const struct dist_summary *summary, double *values)
{
    values[1] = summary->mean / summary->variance;
    values[0] = summary->mean * values[1] / (1 - values[1]);
    return true;
}

static bool guess_zipf(const struct dist_summary *summary, double *values)
{
    values[0] = summary->data->most;
    values[1] = 1;
    return true;
}

static double zipf_mean_miss(const void *context, double exponent)
{
    const struct dist_summary *summary = context;
    struct arena arena = {0};
    struct error error;
    struct dist dist = {.mean = NAN};
    json_t *json =
        json_pack("{ss sf sf}", "dist", "zipf", "n", summary->data->most, "exponent", exponent);
    dist_parse(node_root(json, &arena, &error), DIMENSION_NONE, &dist);
    json_decref(json);
    arena_free(&arena);
    return dist.mean - summary->mean;
}

static bool match_zipf(const struct dist_summary *summary, double *values)
{
    values[1] = optimise_root(zipf_mean_miss, summary, 1e-3, 100);
    return true;
}

/* It suits where most observations repeat a value, so that few are likely to be unseen. */
static bool guess_choice(const struct dist_summary *summary, UNUSED double *values)
{
    const struct dist_data *data = summary->data;
    double lone = 0;
    for (size_t i = 0; i < data->distinct.count; i++)
        lone += data->distinct.at[i].weight == 1;
    return data->step > 0 && data->distinct.count <= MOST_CHOICES && lone <= data->n / 4;
}

#define COUNTS (FORM_DISCRETE | FORM_POSITIVE)
#define SOLVED (COUNTS | FORM_SHIFTS | FORM_EXACT)

/* clang-format off */
const struct form discrete_forms[] = {
    {"bernoulli", {"p"}, {PARAM_PROBABILITY}, COUNTS | FORM_EXACT, guess_bernoulli, NULL, 0},
    {"geometric", {"p"}, {PARAM_PROBABILITY}, SOLVED, guess_geometric, NULL, 1},
    {"poisson", {"mean"}, {PARAM_SCALE}, SOLVED, guess_poisson, NULL, 0},
    {"binomial", {"n", "p"}, {PARAM_WHOLE, PARAM_PROBABILITY}, SOLVED, guess_binomial, match_binomial, 0},
    {"negbinomial", {"n", "p"}, {PARAM_SCALE, PARAM_PROBABILITY}, SOLVED,
     guess_negbinomial, match_negbinomial, 0},
    {"zipf", {"n", "exponent"}, {PARAM_WHOLE, PARAM_SHAPE}, COUNTS, guess_zipf, match_zipf, 1},
    {0},
};
/* clang-format on */

const struct form choice_form = {
    .name = "choice", .flags = FORM_DISCRETE | FORM_EXACT, .guess = guess_choice};
