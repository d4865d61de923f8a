#include "study/fit/distributions/pictures.h"

#include <math.h>

#include "study/fit/distributions/goodness.h"
#include "util/json_build.h"

#define MOST_BINS 40
#define CURVE_BINS 120
#define QUANTILES 100
#define LEFT_OUT 0.002 /* of each tail, so that a few values cannot flatten the histogram */
#define LOG_RATIO 25   /* of a high quantile to the median, from which the axes are logarithmic */

struct range {
    double low, high;
    bool is_log;
};

static struct range choose_range(const struct dist_data *data)
{
    size_t zeros = sorted_count_up_to(data->sorted, 0);
    struct sample positive = {data->sorted.at + zeros, data->sorted.count - zeros};
    bool is_log =
        data->least >= 0 && positive.count > 0 &&
        sorted_quantile(positive, 1 - LEFT_OUT) > LOG_RATIO * sorted_quantile(positive, 0.5);
    struct sample shown = is_log ? positive : data->sorted;
    size_t cut = (size_t)(LEFT_OUT * (double)shown.count);
    cut = shown.at[shown.count - 1 - cut] - shown.at[cut] > data->step / 2 ? cut : 0;
    struct range range = {shown.at[cut], shown.at[shown.count - 1 - cut], is_log};
    if (!is_log && range.low - data->least < (range.high - range.low) / 10)
        range.low = data->least;
    if (!is_log && data->most - range.high < (range.high - range.low) / 10)
        range.high = data->most;
    return range;
}

/* A bin holds a whole number of rounding steps, or some would hold a step more than others. */
static json_t *make_edges(const struct dist_data *data, struct range range, size_t bins)
{
    json_t *edges = json_array();
    double step = data->step;
    double low = step > 0 ? range.low - step / 2 : nextafter(range.low, -INFINITY);
    double high = range.high + step / 2;
    double width = (high - low) / (double)bins;
    width = step > 0 ? ceil(width / step - 1e-9) * step : width;
    double last = -INFINITY;
    for (size_t i = 0; i <= bins && last < high - step / 4; i++) {
        double edge = range.is_log ? low * pow(high / low, (double)i / (double)bins)
                                   : low + (double)i * width;
        edge = step > 0 ? low + rint((edge - low) / step) * step : i == bins ? high : edge;
        if (edge > last)
            json_array_append_new(edges, json_figure(edge));
        last = edge;
    }
    return edges;
}

/* From here on, a `dist` of NULL stands for the data. */
static double share_up_to(const struct dist_data *data, const struct dist *dist, double x)
{
    return dist ? 1 - dist_survival(dist, x)
                : (double)sorted_count_up_to(data->sorted, x) / data->n;
}

static json_t *shares_in(const json_t *edges, const struct dist_data *data, const struct dist *dist)
{
    json_t *shares = json_array();
    for (size_t i = 1; i < json_array_size(edges); i++)
        json_array_append_new(
            shares, json_rounded(share_up_to(data, dist, json_number_at(edges, i)) -
                                     share_up_to(data, dist, json_number_at(edges, i - 1)),
                                 5));
    return shares;
}

static json_t *quantiles_at(const json_t *probabilities, const struct dist_data *data,
                            const struct dist *dist)
{
    json_t *quantiles = json_array();
    for (size_t i = 0; i < json_array_size(probabilities); i++) {
        double probability = json_number_at(probabilities, i);
        double x = dist ? dist_quantile(dist, probability)
                        : data->sorted.at[(size_t)(probability * data->n)];
        json_array_append_new(quantiles, json_figure(x));
    }
    return quantiles;
}

void dist_pictures_add(json_t *pictures, const struct dist_data *data, const char *name,
                       const struct dist *dist)
{
    const json_t *probabilities = json_object_get(pictures, "probabilities");
    json_t *places = quantiles_at(probabilities, data, NULL);
    json_t *below = json_array();
    for (size_t i = 0; i < json_array_size(places); i++)
        json_array_append_new(
            below,
            json_rounded(share_up_to(data, dist, json_number_at(places, i) + data->step / 2), 7));
    json_decref(places);
    json_t *box = json_pack("[fffff]", 0.01, 0.25, 0.5, 0.75, 0.99);
    json_array_append_new(
        json_object_get(pictures, "series"),
        json_pack("{ss so so* so so so}", "name", name, "shares",
                  shares_in(json_object_get(pictures, "edges"), data, dist), "curve",
                  dist ? shares_in(json_object_get(pictures, "curve_edges"), data, dist) : NULL,
                  "quantiles", quantiles_at(probabilities, data, dist), "below", below, "box",
                  quantiles_at(box, data, dist)));
    json_decref(box);
}

/* Evenly spaced, and then halving into each tail while ten values lie beyond. */
static json_t *make_probabilities(double n)
{
    json_t *list = json_array();
    size_t count = (size_t)fmin(n, QUANTILES);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_real(((double)i + 0.5) / (double)count));
    for (int halvings = 2; ldexp(n / QUANTILES, -halvings) >= 10; halvings++) {
        double tail = ldexp(1.0 / QUANTILES, -halvings);
        json_array_insert_new(list, 0, json_real(tail));
        json_array_append_new(list, json_real(1 - tail));
    }
    return list;
}

json_t *dist_pictures_begin(const struct dist_data *data)
{
    struct range range = choose_range(data);
    size_t bins = (size_t)fmin(ceil(2 * cbrt(data->n)), MOST_BINS);
    json_t *pictures =
        json_pack("{sb so so so s[]}", "is_log", range.is_log, "edges",
                  make_edges(data, range, bins), "curve_edges", make_edges(data, range, CURVE_BINS),
                  "probabilities", make_probabilities(data->n), "series");
    dist_pictures_add(pictures, data, "data", NULL);
    return pictures;
}
