/* A product's statistics in closed form, and its matrices. */
#include "study/fit/markov/kpc.h"

#include <math.h>
#include <stdlib.h>

#include "traffic/model/square.h"
#include "util/json_build.h"

#define MARGIN 0.998
#define ODDS_SPAN 1e-4 /* of the least odds to the most */

double kpc_least_decay(double variance)
{
    return -MARGIN * MARGIN * MARGIN * fmin(1, 1 / variance);
}

/* The shorter level must be above 0, and a negative decay needs levels that can take turns. */
void kpc_odds_range(const struct kpc_factor *factor, double *least, double *most)
{
    double turns = fmax(-factor->decay / MARGIN, ODDS_SPAN);
    *most = fmin(MARGIN / factor->variance, 1 / turns);
    *least = fmax(ODDS_SPAN * fmin(*most, 1), -factor->decay / MARGIN);
}

static double levels_second_moment(const struct kpc_product *product)
{
    double moment = 1;
    for (size_t i = 0; i < product->count; i++)
        moment *= 1 + product->factors[i].variance;
    return moment;
}

void kpc_aim_stages(struct kpc_product *product, double scv)
{
    double wanted = (1 + scv) / levels_second_moment(product) - 1;
    product->stages_scv = fmax(fmin(wanted, MARGIN), 1 / (double)product->stages);
}

double kpc_scv(const struct kpc_product *product)
{
    return (1 + product->stages_scv) * levels_second_moment(product) - 1;
}

/* All stages have one mean but the last, which is longer to give their SCV. */
static double stage_mean(const struct kpc_product *product, size_t stage)
{
    double count = (double)product->stages;
    double last = (1 + sqrt((count - 1) * fmax(count * product->stages_scv - 1, 0))) / count;
    return stage + 1 == product->stages ? last : (1 - last) / (count - 1);
}

static double stages_third_moment(const struct kpc_product *product)
{
    return 1 + 3 * product->stages_scv + 2 * pow(stage_mean(product, product->stages - 1), 3) +
           2 * (double)(product->stages - 1) * pow(stage_mean(product, 0), 3);
}

/* The levels' third central moment. */
static double skew_of(const struct kpc_factor *factor)
{
    return factor->variance * (1 - factor->odds) * sqrt(factor->variance / factor->odds);
}

static double levels_third_moment(const struct kpc_factor *factor)
{
    return 1 + 3 * factor->variance + skew_of(factor);
}

double kpc_third_moment(const struct kpc_product *product)
{
    double moment = stages_third_moment(product);
    for (size_t i = 0; i < product->count; i++)
        moment *= levels_third_moment(&product->factors[i]);
    return moment;
}

double kpc_autocovariance(const struct kpc_product *product, double lag)
{
    double moment = 1;
    for (const struct kpc_factor *factor = product->factors;
         factor < product->factors + product->count; factor++)
        if (lag * (1 - fabs(factor->decay)) < 30) /* most lags are far beyond most factors */
            moment *= 1 + factor->variance * pow(factor->decay, lag);
    return moment - 1;
}

double kpc_bicorrelation(const struct kpc_product *product, double first, double second)
{
    double moment = 1;
    for (size_t i = 0; i < product->count; i++) {
        const struct kpc_factor *factor = &product->factors[i];
        double a = pow(factor->decay, first), b = pow(factor->decay, second);
        moment *= 1 + factor->variance * (a + b + a * b) + skew_of(factor) * a * b;
    }
    return moment - 1 - kpc_autocovariance(product, first) - kpc_autocovariance(product, second) -
           kpc_autocovariance(product, first + second);
}

static json_t *pair_of(size_t order, const double *d0, const double *d1, double rate)
{
    return json_pack("{so so}", "d0", fitted_matrix(order, d0, rate), "d1",
                     fitted_matrix(order, d1, rate));
}

static json_t *stages_matrices(const struct kpc_product *product, double rate)
{
    size_t order = product->stages;
    double *d0 = square_make(order), *d1 = square_make(order);
    for (size_t i = 0; i < order; i++) {
        d0[i * order + i] = -1 / stage_mean(product, i);
        *(i + 1 < order ? &d0[i * order + i + 1] : &d1[i * order]) = -d0[i * order + i];
    }
    json_t *pair = pair_of(order, d0, d1, rate);
    free(d0);
    free(d1);
    return pair;
}

static json_t *factor_matrices(const struct kpc_factor *factor, double rate)
{
    double shares[2] = {1 / (1 + factor->odds), factor->odds / (1 + factor->odds)};
    double levels[2] = {1 - sqrt(factor->variance * factor->odds),
                        1 + sqrt(factor->variance / factor->odds)};
    double d0[4] = {-1 / levels[0], 0, 0, -1 / levels[1]}, d1[4];
    for (size_t i = 0; i < 2; i++)
        for (size_t j = 0; j < 2; j++)
            d1[2 * i + j] =
                ((1 - factor->decay) * shares[j] + (i == j ? factor->decay : 0)) / levels[i];
    return pair_of(2, d0, d1, rate);
}

json_t *kpc_matrices(const struct kpc_product *product, double mean_gap)
{
    json_t *list = json_array();
    if (product->stages > 1 || product->count == 0)
        json_array_append_new(list, stages_matrices(product, 1 / mean_gap));
    for (size_t i = 0; i < product->count; i++) /* the first factor carries the unit of time */
        json_array_append_new(
            list, factor_matrices(&product->factors[i], json_array_size(list) ? 1 : 1 / mean_gap));
    return list;
}

static json_t *row_of(size_t states, double scv, double third_moment, double decay)
{
    return json_pack("{sI so so so}", "states", (json_int_t)states, "scv", json_figure(scv),
                     "skewness", json_figure((third_moment - 1 - 3 * scv) / pow(scv, 1.5)), "decay",
                     json_figure(decay));
}

json_t *kpc_describe(const struct kpc_product *product)
{
    json_t *table = json_array();
    if (product->stages > 1 || product->count == 0)
        json_array_append_new(
            table, row_of(product->stages, product->stages_scv, stages_third_moment(product), 0));
    for (size_t i = 0; i < product->count; i++) {
        const struct kpc_factor *factor = &product->factors[i];
        json_array_append_new(table, row_of(2, 1 + 2 * factor->variance,
                                            6 * levels_third_moment(factor), factor->decay));
    }
    return table;
}
