/* The numbers behind the plots of fits. */
#include <math.h>

#include "study/fit/distributions/form.h"
#include "util/json_build.h"

#define MOST_BINS 40
#define CURVE_BINS 120
#define QUANTILES 100
#define LEFT_OUT 0.002 /* of each tail, so that a few values cannot flatten the histogram */
#define LOG_RATIO 25   /* of a high quantile to the median, from which the axes are logarithmic */

struct extent {
    double low, high;
    bool is_log;
};

static struct extent choose_extent(const struct dist_data *data)
{
    size_t zeros = sorted_count_up_to(data->sorted, 0);
    struct sample positive = {data->sorted.at + zeros, data->sorted.count - zeros};
    bool is_log =
        data->least >= 0 && positive.count > 0 &&
        sorted_quantile(positive, 1 - LEFT_OUT) > LOG_RATIO * sorted_quantile(positive, 0.5);
    struct sample shown = is_log ? positive : data->sorted;
    size_t cut = (size_t)(LEFT_OUT * (double)shown.count);
    cut = shown.at[shown.count - 1 - cut] - shown.at[cut] > data->step / 2 ? cut : 0;
    struct extent extent = {shown.at[cut], shown.at[shown.count - 1 - cut], is_log};
    if (!is_log && extent.low - data->least < (extent.high - extent.low) / 10)
        extent.low = data->least;
    if (!is_log && data->most - extent.high < (extent.high - extent.low) / 10)
        extent.high = data->most;
    return extent;
}

/* A bin holds a whole number of rounding steps, or some would hold a step more than others. */
static struct sample make_edges(const struct dist_data *data, struct extent extent, size_t bins)
{
    struct sample edges = sample_room(bins + 1);
    double step = data->step;
    double low = step > 0 ? extent.low - step / 2 : nextafter(extent.low, -INFINITY);
    double high = extent.high + step / 2;
    double width = (high - low) / (double)bins;
    width = step > 0 ? ceil(width / step - 1e-9) * step : width;
    double last = -INFINITY;
    for (size_t i = 0; i <= bins && last < high - step / 4; i++) {
        double edge = extent.is_log ? low * pow(high / low, (double)i / (double)bins)
                                    : low + (double)i * width;
        edge = step > 0 ? low + rint((edge - low) / step) * step : i == bins ? high : edge;
        if (edge > last)
            edges.at[edges.count++] = edge;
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

static double quantile_of(const struct dist_data *data, const struct dist *dist, double probability)
{
    return dist ? dist_quantile(dist, probability)
                : data->sorted.at[(size_t)(probability * data->n)];
}

static json_t *shares_in(struct sample edges, const struct dist_data *data, const struct dist *dist)
{
    json_t *shares = json_array();
    for (size_t i = 1; i < edges.count; i++)
        json_array_append_new(shares, json_rounded(share_up_to(data, dist, edges.at[i]) -
                                                       share_up_to(data, dist, edges.at[i - 1]),
                                                   5));
    return shares;
}

/* Where every series is read. */
struct axes {
    struct sample edges, curve_edges, probabilities;
};

static json_t *describe_series(const struct axes *axes, const struct dist_data *data,
                               const char *name, const struct dist *dist)
{
    double box[] = {0.01, 0.25, 0.5, 0.75, 0.99};
    for (size_t i = 0; i < LENGTH(box); i++)
        box[i] = quantile_of(data, dist, box[i]);
    json_t *quantiles = json_array(), *below = json_array();
    for (size_t i = 0; i < axes->probabilities.count; i++) {
        double probability = axes->probabilities.at[i];
        double place = quantile_of(data, NULL, probability) + data->step / 2;
        json_array_append_new(quantiles, json_figure(quantile_of(data, dist, probability)));
        json_array_append_new(below, json_rounded(share_up_to(data, dist, place), 7));
    }
    return json_pack("{ss so so* so so so}", "name", name, "shares",
                     shares_in(axes->edges, data, dist), "curve",
                     dist ? shares_in(axes->curve_edges, data, dist) : NULL, "quantiles", quantiles,
                     "below", below, "box", json_figures(box, LENGTH(box)));
}

static json_t *sample_into_json(struct sample sample)
{
    json_t *list = json_figures(sample.at, sample.count);
    sample_free(&sample);
    return list;
}

/* Evenly spaced, and then halving into each tail while ten values lie beyond. */
static struct sample make_probabilities(double n)
{
    size_t count = (size_t)fmin(n, QUANTILES), tails = 0;
    while (ldexp(n / QUANTILES, -2 - (int)tails) >= 10)
        tails++;
    struct sample list = sample_make(count + 2 * tails);
    for (size_t i = 0; i < count; i++)
        list.at[tails + i] = ((double)i + 0.5) / (double)count;
    for (size_t i = 0; i < tails; i++) {
        list.at[tails - 1 - i] = ldexp(1.0 / QUANTILES, -2 - (int)i);
        list.at[tails + count + i] = 1 - list.at[tails - 1 - i];
    }
    return list;
}

json_t *dist_pictures(const struct dist_data *data, const struct named_fit *fits, size_t count)
{
    struct extent extent = choose_extent(data);
    size_t bins = (size_t)fmin(ceil(2 * cbrt(data->n)), MOST_BINS);
    struct axes axes = {make_edges(data, extent, bins), make_edges(data, extent, CURVE_BINS),
                        make_probabilities(data->n)};
    json_t *series = json_pack("[o]", describe_series(&axes, data, "data", NULL));
    struct arena arena = {0};
    for (size_t i = 0; i < count; i++) {
        struct dist dist;
        if (dist_from_json(fits[i].distribution, &arena, &dist))
            json_array_append_new(series, describe_series(&axes, data, fits[i].name, &dist));
    }
    arena_free(&arena);
    return json_pack("{sb so so so so}", "is_log", extent.is_log, "edges",
                     sample_into_json(axes.edges), "curve_edges",
                     sample_into_json(axes.curve_edges), "probabilities",
                     sample_into_json(axes.probabilities), "series", series);
}
