#include "study/fit/distributions/data.h"

#include <math.h>
#include <stdlib.h>

#define MOST_ALL_WIDE 160
#define MOST_JUDGED_EXACTLY 2048
#define WIDE_STEPS 24 /* from the least value, where densities bend most */

/* What a value counts for where a distribution all but rules it out. */
#define LEAST_PROBABILITY 1e-300

static struct cells find_distinct(struct sample sorted, double step)
{
    struct cells cells = {must_allocate(sorted.count, sizeof *cells.at), 0};
    for (size_t i = 0; i < sorted.count; i++) {
        if (i == 0 || sorted.at[i] - sorted.at[i - 1] > step / 2)
            cells.at[cells.count++] = (struct cell){sorted.at[i], 0, step > 0};
        cells.at[cells.count - 1].weight++;
    }
    return cells;
}

/* Two points with the group's weight and first three moments: Gauss's rule for its values. */
static void add_group(struct cells *cells, const struct cell *group, size_t count)
{
    if (count <= 2) {
        for (size_t i = 0; i < count; i++)
            cells->at[cells->count++] = (struct cell){group[i].value, group[i].weight, false};
        return;
    }
    double first = group[0].value, width = group[count - 1].value - first;
    double weight = 0, mean = 0, second = 0, third = 0;
    for (size_t i = 0; i < count; i++) {
        weight += group[i].weight;
        mean += group[i].weight * (group[i].value - first) / width;
    }
    mean /= weight;
    for (size_t i = 0; i < count; i++) {
        double off = (group[i].value - first) / width - mean;
        second += group[i].weight * off * off;
        third += group[i].weight * off * off * off;
    }
    double asymmetry = third / second / 2;
    double reach = sqrt(asymmetry * asymmetry + second / weight);
    double lower_share = (1 + asymmetry / reach) / 2;
    cells->at[cells->count++] =
        (struct cell){first + width * (mean + asymmetry - reach), weight * lower_share, false};
    cells->at[cells->count++] = (struct cell){first + width * (mean + asymmetry + reach),
                                              weight * (1 - lower_share), false};
}

static bool needs_interval(const struct dist_data *data, double value)
{
    return data->step > 0 &&
           (data->distinct.count <= MOST_ALL_WIDE ||
            value < data->least + WIDE_STEPS * data->step || value > data->most - 2 * data->step);
}

/* Groups shrink toward both ends, and as the sample grows and so tells finer things apart. */
static struct cells condense(const struct dist_data *data)
{
    const struct cell *all = data->distinct.at;
    struct cells cells = {must_allocate(data->distinct.count, sizeof *cells.at), 0};
    double fineness = pow(data->n, 0.2);
    double below = 0;
    for (size_t first = 0, end = 1; first < data->distinct.count; first = end++) {
        double room = fmin(data->n / 6, 2 * fmin(below, data->n - below)) / fineness;
        double limit = all[first].value > 0 ? all[first].value * (1 + 3 / fineness) : INFINITY;
        double weight = all[first].weight;
        if (needs_interval(data, all[first].value)) {
            cells.at[cells.count++] = all[first];
        } else {
            while (end < data->distinct.count && weight + all[end].weight <= room &&
                   all[end].value <= limit && !needs_interval(data, all[end].value))
                weight += all[end++].weight;
            add_group(&cells, all + first, end - first);
        }
        below += weight;
    }
    return cells;
}

struct dist_data dist_data_make(struct sample sorted, double step)
{
    assert(sorted.count > 0 && step >= 0);
    struct dist_data data = {
        .sorted = sorted,
        .n = (double)sorted.count,
        .least = sorted.at[0],
        .most = sorted.at[sorted.count - 1],
        .spread = sorted_quantile(sorted, 0.75) - sorted_quantile(sorted, 0.25),
        .step = step,
        .is_whole = step == 1,
        .distinct = find_distinct(sorted, step),
    };
    if (data.spread <= step / 2)
        data.spread = data.most - data.least;
    for (size_t i = 0; data.is_whole && i < data.distinct.count; i++)
        data.is_whole = data.distinct.at[i].value == rint(data.distinct.at[i].value);
    data.widening = dist_rounding_widening(data.distinct, step);
    data.condensed = condense(&data);
    return data;
}

void dist_data_free(struct dist_data *data)
{
    sample_free(&data->sorted);
    free(data->distinct.at);
    free(data->condensed.at);
}

struct cells dist_data_finest(const struct dist_data *data)
{
    return data->step > 0 && data->distinct.count <= MOST_JUDGED_EXACTLY ? data->distinct
                                                                         : data->condensed;
}

static double log_density(const struct dist *dist, double x)
{
    double density = dist_density(dist, x);
    return log(density > LEAST_PROBABILITY && isfinite(density) ? density : LEAST_PROBABILITY);
}

/* A group's points lie between whole numbers, so a parabola runs through the nearest three. */
static double log_mass_near(const struct dist *dist, double x)
{
    double k = rint(x), off = x - k;
    double at = log_density(dist, k);
    if (off == 0)
        return at;
    double before = log_density(dist, k - 1), after = log_density(dist, k + 1);
    return fmin(at + off * (after - before) / 2 + off * off * (after - 2 * at + before) / 2,
                fmax(at, fmax(before, after)));
}

double dist_log_likelihood(const struct dist_data *data, struct cells cells,
                           const struct dist *dist, bool is_discrete)
{
    double log_step = data->step > 0 ? log(data->step) : 0;
    double half = data->step / 2;
    double sum = is_discrete ? 0 : data->widening;
    double last_edge = -INFINITY, above = 1;
    for (const struct cell *cell = cells.at; cell < cells.at + cells.count; cell++) {
        double probability = 0;
        if (cell->is_wide) {
            bool shares_edge = cell->value - half - last_edge < half / 2;
            probability = shares_edge ? above : dist_survival(dist, cell->value - half);
            last_edge = cell->value + half;
            above = dist_survival(dist, last_edge);
            probability -= above;
        }
        /* A smaller difference is lost in rounding. */
        if (probability > 1e-11)
            sum += cell->weight * log(probability);
        else if (is_discrete)
            sum += cell->weight * log_mass_near(dist, cell->value);
        else
            sum += cell->weight * (log_step + log_density(dist, cell->value));
    }
    return sum;
}

struct dist_summary dist_summarize(const struct dist_data *data, double shift)
{
    struct dist_summary summary = {.data = data, .shift = shift};
    const struct cell *end = data->condensed.at + data->condensed.count;
    for (int pass = 0; pass < 2; pass++) {
        for (const struct cell *cell = data->condensed.at; cell < end; cell++) {
            double share = cell->weight / data->n;
            double x = cell->value - shift;
            /* The middle of the part of its interval that lies above 0. */
            double positive = x < data->step / 2 ? (x + data->step / 2) / 2 : x;
            positive = positive > 0 ? positive : NAN;
            if (pass == 0) {
                summary.mean += share * x;
                summary.log_mean += share * log(positive);
                summary.inverse_mean += share / positive;
            } else {
                double off = x - summary.mean, log_off = log(positive) - summary.log_mean;
                summary.variance += share * off * off;
                summary.skewness += share * off * off * off;
                summary.log_variance += share * log_off * log_off;
            }
        }
    }
    summary.skewness /= pow(summary.variance, 1.5);
    return summary;
}
