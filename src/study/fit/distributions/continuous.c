/* First guesses and moment estimators for the continuous families. */
#include <math.h>

#include "study/fit/distributions/form.h"
#include "study/stats/optimise.h"

#define EULER 0.5772156649015329

static double scv_of(const struct dist_summary *summary)
{
    return summary->variance / (summary->mean * summary->mean);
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

static bool guess_exponential(const struct dist_summary *summary, double *values)
{
    values[0] = summary->mean;
    return true;
}

static bool guess_normal(const struct dist_summary *summary, double *values)
{
    values[0] = summary->mean;
    values[1] = sqrt(summary->variance);
    return true;
}

static bool guess_uniform(const struct dist_summary *summary, double *values)
{
    set_bounds(summary->data, 0, &values[0], &values[1]);
    return true;
}

static bool match_triangular(const struct dist_summary *summary, double *values)
{
    values[1] = fmin(fmax(3 * summary->mean - values[0] - values[2], values[0]), values[2]);
    return true;
}

static bool guess_triangular(const struct dist_summary *summary, double *values)
{
    set_bounds(summary->data, 0.5 / sqrt(summary->data->n), &values[0], &values[2]);
    match_triangular(summary, values);
    values[1] = fmin(fmax(values[1], summary->data->least), summary->data->most);
    return true;
}

static bool guess_gamma(const struct dist_summary *summary, double *values)
{
    double excess = log(summary->mean) - summary->log_mean;
    values[0] = fmax(excess > 0 ? gamma_shape(excess) : 1 / scv_of(summary), 0.01);
    values[1] = summary->mean / values[0];
    return true;
}

static bool match_gamma(const struct dist_summary *summary, double *values)
{
    values[0] = 1 / scv_of(summary);
    values[1] = summary->mean / values[0];
    return true;
}

static bool guess_weibull(const struct dist_summary *summary, double *values)
{
    const struct cells *cells = &summary->data->condensed;
    double shape = M_PI / sqrt(6 * summary->log_variance);
    double top = summary->data->most - summary->shift;
    double power_mean = 0;
    for (size_t i = 0; i < cells->count; i++)
        power_mean += cells->at[i].weight / summary->data->n *
                      pow(fmax(cells->at[i].value - summary->shift, 0) / top, shape);
    values[0] = shape;
    values[1] = top * pow(power_mean, 1 / shape);
    return true;
}

static double weibull_scv_miss(const void *summary, double shape)
{
    return lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape) - log1p(scv_of(summary));
}

static bool match_weibull(const struct dist_summary *summary, double *values)
{
    values[0] = optimise_root(weibull_scv_miss, summary, 0.01, 1e6);
    values[1] = summary->mean / tgamma(1 + 1 / values[0]);
    return true;
}

static bool guess_lognormal(const struct dist_summary *summary, double *values)
{
    values[0] = summary->log_mean;
    values[1] = sqrt(summary->log_variance);
    return true;
}

static bool match_lognormal(const struct dist_summary *summary, double *values)
{
    values[1] = sqrt(log1p(scv_of(summary)));
    values[0] = log(summary->mean) - values[1] * values[1] / 2;
    return true;
}

static bool guess_loglogistic(const struct dist_summary *summary, double *values)
{
    values[0] = M_PI / sqrt(3 * summary->log_variance);
    values[1] = exp(summary->log_mean);
    return true;
}

static double loglogistic_scv_miss(const void *summary, double shape)
{
    return tan(M_PI / shape) / (M_PI / shape) - 1 - scv_of(summary);
}

static bool match_loglogistic(const struct dist_summary *summary, double *values)
{
    values[0] = optimise_root(loglogistic_scv_miss, summary, 2 + 1e-9, 1e6);
    values[1] = summary->mean * sin(M_PI / values[0]) / (M_PI / values[0]);
    return true;
}

static bool guess_pareto(const struct dist_summary *summary, double *values)
{
    values[1] = summary->data->least - summary->data->step / 2;
    values[0] = 1 / (summary->log_mean - log(values[1]));
    return values[1] > 0;
}

static bool match_pareto(const struct dist_summary *summary, double *values)
{
    values[0] = summary->mean / (summary->mean - values[1]);
    return true;
}

static bool match_lomax(const struct dist_summary *summary, double *values)
{
    values[0] = 2 * scv_of(summary) / (scv_of(summary) - 1);
    values[1] = summary->mean * (values[0] - 1);
    return scv_of(summary) > 1;
}

/* The mean of ln X is about ln scale - ln shape - Euler's constant + 1 / (2 shape). */
static bool guess_lomax(const struct dist_summary *summary, double *values)
{
    if (!match_lomax(summary, values))
        return false;
    values[1] = values[0] * exp(summary->log_mean + EULER - 0.5 / values[0]);
    return true;
}

static bool guess_pearson5(const struct dist_summary *summary, double *values)
{
    values[0] = fmax(gamma_shape(log(summary->inverse_mean) + summary->log_mean), 0.01);
    values[1] = values[0] / summary->inverse_mean;
    return true;
}

static bool match_pearson5(const struct dist_summary *summary, double *values)
{
    values[0] = 2 + 1 / scv_of(summary);
    values[1] = summary->mean * (values[0] - 1);
    return true;
}

/* With equal shapes, ln X has about this variance. */
static bool guess_pearson6(const struct dist_summary *summary, double *values)
{
    values[0] = values[1] = (1 + sqrt(1 + summary->log_variance)) / summary->log_variance;
    values[2] = exp(summary->log_mean);
    return true;
}

/* Each moment over the one before it is scale (shape1 + k) / (shape2 - 1 - k). */
static bool match_pearson6(const struct dist_summary *summary, double *values)
{
    double scv = scv_of(summary);
    double second = 1 + scv;
    double third = (1 + 3 * scv + summary->skewness * pow(scv, 1.5)) / second;
    double shape2 = (3 * third - 4 * second + 1) / (third - 2 * second + 1);
    double scale = second * (shape2 - 2) - (shape2 - 1);
    values[0] = (shape2 - 1) / scale;
    values[1] = shape2;
    values[2] = scale * summary->mean;
    return shape2 > 3;
}

static bool match_beta(const struct dist_summary *summary, double *values)
{
    double width = values[3] - values[2];
    double mean = (summary->mean - values[2]) / width;
    double total = mean * (1 - mean) * width * width / summary->variance - 1;
    values[0] = fmax(mean * total, 0.01);
    values[1] = fmax((1 - mean) * total, 0.01);
    return true;
}

static bool guess_beta(const struct dist_summary *summary, double *values)
{
    set_bounds(summary->data, 0.5 / sqrt(summary->data->n), &values[2], &values[3]);
    return match_beta(summary, values);
}

static bool guess_standard_beta(const struct dist_summary *summary, double *values)
{
    const struct dist_data *data = summary->data;
    values[2] = 0;
    values[3] = 1;
    /* Small numbers, such as gaps, are not fractions. */
    return data->least >= 0 && summary->mean > 0.02 && data->most < 1 + data->step / 2 &&
           !data->is_whole && match_beta(summary, values);
}

#define SHAPE_SCALE                                                                                \
    {"shape", "scale"},                                                                            \
    {                                                                                              \
        PARAM_SHAPE, PARAM_SCALE                                                                   \
    }
#define SHIFTING (FORM_POSITIVE | FORM_SHIFTS)

/* clang-format off */
const struct form continuous_forms[] = {
    {"exponential", {"mean"}, {PARAM_SCALE}, SHIFTING | FORM_EXACT, guess_exponential, NULL, 0},
    {"normal", {"mean", "stddev"}, {PARAM_LOCATION, PARAM_SCALE}, FORM_EXACT, guess_normal, NULL, 0},
    {"uniform", {"low", "high"}, {PARAM_LOW, PARAM_HIGH}, FORM_EXACT | FORM_ROUGH,
     guess_uniform, NULL, 0},
    {"gamma", SHAPE_SCALE, SHIFTING, guess_gamma, match_gamma, 0},
    {"weibull", SHAPE_SCALE, SHIFTING, guess_weibull, match_weibull, 0},
    {"lognormal", {"mu", "sigma"}, {PARAM_PLAIN, PARAM_SCALE}, SHIFTING | FORM_EXACT,
     guess_lognormal, match_lognormal, 0},
    {"loglogistic", SHAPE_SCALE, SHIFTING, guess_loglogistic, match_loglogistic, 0},
    {"pareto", {"shape", "scale"}, {PARAM_SHAPE, PARAM_LOW}, FORM_POSITIVE | FORM_EXACT,
     guess_pareto, match_pareto, 0},
    {"pareto", SHAPE_SCALE, FORM_POSITIVE | FORM_FROM_ZERO, guess_lomax, match_lomax, 0},
    {"pearson5", SHAPE_SCALE, SHIFTING, guess_pearson5, match_pearson5, 0},
    {"pearson6", {"shape1", "shape2", "scale"}, {PARAM_SHAPE, PARAM_SHAPE, PARAM_SCALE},
     FORM_POSITIVE, guess_pearson6, match_pearson6, 0},
    {"triangular", {"low", "mode", "high"}, {PARAM_LOW, PARAM_LOCATION, PARAM_HIGH}, FORM_ROUGH,
     guess_triangular, match_triangular, 0},
    {"beta", {"shape1", "shape2", "low", "high"}, {PARAM_SHAPE, PARAM_SHAPE, PARAM_FIXED, PARAM_FIXED},
     FORM_STANDARD, guess_standard_beta, match_beta, 0},
    {"beta", {"shape1", "shape2", "low", "high"}, {PARAM_SHAPE, PARAM_SHAPE, PARAM_LOW, PARAM_HIGH},
     0, guess_beta, match_beta, 0},
    {0},
};
/* clang-format on */
