/* First guesses and moment estimators for the continuous families. */
#include <math.h>

#include "study/fit/distributions/form.h"
#include "study/stats/optimise.h"

#define EULER 0.5772156649015329

static double scv_of(const struct digest *digest)
{
    return digest->variance / (digest->mean * digest->mean);
}

/* Minka's approximation, from the logarithm of the mean less the mean of the logarithms. */
static double gamma_shape(double excess)
{
    return (3 - excess + sqrt((excess - 3) * (excess - 3) + 24 * excess)) / (12 * excess);
}

/* Widened by this share of the range, but not below 0 unless the data is. */
static void set_bounds(const struct dist_data *data, double margin, double *low, double *high)
{
    double room = data->step / 2 + margin * (data->most - data->least);
    *low = data->least >= 0 ? fmax(data->least - room, 0) : data->least - room;
    *high = data->most + room;
}

static bool guess_exponential(const struct digest *digest, double *values)
{
    values[0] = digest->mean;
    return true;
}

static bool guess_normal(const struct digest *digest, double *values)
{
    values[0] = digest->mean;
    values[1] = sqrt(digest->variance);
    return true;
}

static bool guess_uniform(const struct digest *digest, double *values)
{
    set_bounds(digest->data, 0, &values[0], &values[1]);
    return true;
}

static bool match_triangular(const struct digest *digest, double *values)
{
    values[1] = fmin(fmax(3 * digest->mean - values[0] - values[2], values[0]), values[2]);
    return true;
}

static bool guess_triangular(const struct digest *digest, double *values)
{
    set_bounds(digest->data, 0.5 / sqrt(digest->data->n), &values[0], &values[2]);
    match_triangular(digest, values);
    values[1] = fmin(fmax(values[1], digest->data->least), digest->data->most);
    return true;
}

static bool guess_gamma(const struct digest *digest, double *values)
{
    double excess = log(digest->mean) - digest->log_mean;
    values[0] = fmax(excess > 0 ? gamma_shape(excess) : 1 / scv_of(digest), 0.01);
    values[1] = digest->mean / values[0];
    return true;
}

static bool match_gamma(const struct digest *digest, double *values)
{
    values[0] = 1 / scv_of(digest);
    values[1] = digest->mean / values[0];
    return true;
}

static bool guess_weibull(const struct digest *digest, double *values)
{
    const struct cells *cells = &digest->data->condensed;
    double shape = M_PI / sqrt(6 * digest->log_variance);
    double top = digest->data->most - digest->shift;
    double power_mean = 0;
    for (size_t i = 0; i < cells->count; i++)
        power_mean += cells->at[i].weight / digest->data->n *
                      pow(fmax(cells->at[i].value - digest->shift, 0) / top, shape);
    values[0] = shape;
    values[1] = top * pow(power_mean, 1 / shape);
    return true;
}

static double weibull_scv_miss(const void *digest, double shape)
{
    return lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape) - log1p(scv_of(digest));
}

static bool match_weibull(const struct digest *digest, double *values)
{
    values[0] = optimise_root(weibull_scv_miss, digest, 0.01, 1e6);
    values[1] = digest->mean / tgamma(1 + 1 / values[0]);
    return true;
}

static bool guess_lognormal(const struct digest *digest, double *values)
{
    values[0] = digest->log_mean;
    values[1] = sqrt(digest->log_variance);
    return true;
}

static bool match_lognormal(const struct digest *digest, double *values)
{
    values[1] = sqrt(log1p(scv_of(digest)));
    values[0] = log(digest->mean) - values[1] * values[1] / 2;
    return true;
}

static bool guess_loglogistic(const struct digest *digest, double *values)
{
    values[0] = M_PI / sqrt(3 * digest->log_variance);
    values[1] = exp(digest->log_mean);
    return true;
}

static double loglogistic_scv_miss(const void *digest, double shape)
{
    return tan(M_PI / shape) / (M_PI / shape) - 1 - scv_of(digest);
}

static bool match_loglogistic(const struct digest *digest, double *values)
{
    values[0] = optimise_root(loglogistic_scv_miss, digest, 2 + 1e-9, 1e6);
    values[1] = digest->mean * sin(M_PI / values[0]) / (M_PI / values[0]);
    return true;
}

static bool guess_pareto(const struct digest *digest, double *values)
{
    values[1] = digest->data->least - digest->data->step / 2;
    values[0] = 1 / (digest->log_mean - log(values[1]));
    return values[1] > 0;
}

static bool match_pareto(const struct digest *digest, double *values)
{
    values[0] = digest->mean / (digest->mean - values[1]);
    return true;
}

static bool match_lomax(const struct digest *digest, double *values)
{
    values[0] = 2 * scv_of(digest) / (scv_of(digest) - 1);
    values[1] = digest->mean * (values[0] - 1);
    return scv_of(digest) > 1;
}

/* The mean of ln X is about ln scale - ln shape - Euler's constant + 1 / (2 shape). */
static bool guess_lomax(const struct digest *digest, double *values)
{
    if (!match_lomax(digest, values))
        return false;
    values[1] = values[0] * exp(digest->log_mean + EULER - 0.5 / values[0]);
    return true;
}

static bool guess_pearson5(const struct digest *digest, double *values)
{
    values[0] = fmax(gamma_shape(log(digest->inverse_mean) + digest->log_mean), 0.01);
    values[1] = values[0] / digest->inverse_mean;
    return true;
}

static bool match_pearson5(const struct digest *digest, double *values)
{
    values[0] = 2 + 1 / scv_of(digest);
    values[1] = digest->mean * (values[0] - 1);
    return true;
}

/* With equal shapes, ln X has about this variance. */
static bool guess_pearson6(const struct digest *digest, double *values)
{
    values[0] = values[1] = (1 + sqrt(1 + digest->log_variance)) / digest->log_variance;
    values[2] = exp(digest->log_mean);
    return true;
}

/* Each moment over the one before it is scale (shape1 + k) / (shape2 - 1 - k). */
static bool match_pearson6(const struct digest *digest, double *values)
{
    double scv = scv_of(digest);
    double second = 1 + scv;
    double third = (1 + 3 * scv + digest->skewness * pow(scv, 1.5)) / second;
    double shape2 = (3 * third - 4 * second + 1) / (third - 2 * second + 1);
    double scale = second * (shape2 - 2) - (shape2 - 1);
    values[0] = (shape2 - 1) / scale;
    values[1] = shape2;
    values[2] = scale * digest->mean;
    return shape2 > 3;
}

static bool match_beta(const struct digest *digest, double *values)
{
    double width = values[3] - values[2];
    double mean = (digest->mean - values[2]) / width;
    double total = mean * (1 - mean) * width * width / digest->variance - 1;
    values[0] = fmax(mean * total, 0.01);
    values[1] = fmax((1 - mean) * total, 0.01);
    return true;
}

static bool guess_beta(const struct digest *digest, double *values)
{
    set_bounds(digest->data, 0.5 / sqrt(digest->data->n), &values[2], &values[3]);
    return match_beta(digest, values);
}

static bool guess_standard_beta(const struct digest *digest, double *values)
{
    const struct dist_data *data = digest->data;
    values[2] = 0;
    values[3] = 1;
    /* Small numbers, such as gaps, are not fractions. */
    return data->least >= 0 && digest->mean > 0.02 && data->most < 1 + data->step / 2 &&
           !data->is_whole && match_beta(digest, values);
}

#define SHAPE_SCALE                                                                                \
    {"shape", "scale"},                                                                            \
    {                                                                                              \
        ROLE_SHAPE, ROLE_SCALE                                                                     \
    }
#define SHIFTING (TRAIT_POSITIVE | TRAIT_SHIFTS)

/* clang-format off */
const struct form continuous_forms[] = {
    {"exponential", {"mean"}, {ROLE_SCALE}, SHIFTING | TRAIT_EXACT, guess_exponential, NULL, 0},
    {"normal", {"mean", "stddev"}, {ROLE_PLACE, ROLE_SCALE}, TRAIT_EXACT, guess_normal, NULL, 0},
    {"uniform", {"low", "high"}, {ROLE_LOW, ROLE_HIGH}, TRAIT_EXACT | TRAIT_ROUGH,
     guess_uniform, NULL, 0},
    {"gamma", SHAPE_SCALE, SHIFTING, guess_gamma, match_gamma, 0},
    {"weibull", SHAPE_SCALE, SHIFTING, guess_weibull, match_weibull, 0},
    {"lognormal", {"mu", "sigma"}, {ROLE_PLAIN, ROLE_SCALE}, SHIFTING | TRAIT_EXACT,
     guess_lognormal, match_lognormal, 0},
    {"loglogistic", SHAPE_SCALE, SHIFTING, guess_loglogistic, match_loglogistic, 0},
    {"pareto", {"shape", "scale"}, {ROLE_SHAPE, ROLE_LOW}, TRAIT_POSITIVE | TRAIT_EXACT,
     guess_pareto, match_pareto, 0},
    {"pareto", SHAPE_SCALE, TRAIT_POSITIVE | TRAIT_FROM_ZERO, guess_lomax, match_lomax, 0},
    {"pearson5", SHAPE_SCALE, SHIFTING, guess_pearson5, match_pearson5, 0},
    {"pearson6", {"shape1", "shape2", "scale"}, {ROLE_SHAPE, ROLE_SHAPE, ROLE_SCALE},
     TRAIT_POSITIVE, guess_pearson6, match_pearson6, 0},
    {"triangular", {"low", "mode", "high"}, {ROLE_LOW, ROLE_PLACE, ROLE_HIGH}, TRAIT_ROUGH,
     guess_triangular, match_triangular, 0},
    {"beta", {"shape1", "shape2", "low", "high"}, {ROLE_SHAPE, ROLE_SHAPE, ROLE_FIXED, ROLE_FIXED},
     TRAIT_STANDARD, guess_standard_beta, match_beta, 0},
    {"beta", {"shape1", "shape2", "low", "high"}, {ROLE_SHAPE, ROLE_SHAPE, ROLE_LOW, ROLE_HIGH},
     0, guess_beta, match_beta, 0},
    {0},
};
/* clang-format on */
