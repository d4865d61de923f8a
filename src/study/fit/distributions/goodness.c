/* The statistics. Rounded data is compared with a fit only at the ends of its intervals. */
#include "study/fit/distributions/goodness.h"

#include <math.h>
#include <stdlib.h>

#define LEAST_EXPECTED 5
#define MOST_EVALUATED 20000 /* with more distinct values, most are interpolated */
#define LEAST_TAIL 1e-16

double goodness_edge(const struct dist *dist, const struct dist_data *data, double probability)
{
    double x = dist_quantile(dist, probability);
    if (data->step == 0)
        return x;
    double upper = data->least + (rint((x - data->least) / data->step) + 0.5) * data->step;
    double middle = (dist_survival(dist, upper) + dist_survival(dist, upper - data->step)) / 2;
    return 1 - middle < probability ? upper : upper - data->step;
}

/* The cells are as nearly equiprobable as the rounding allows. Their number is Moore's. */
static void measure_chi2(const struct dist *dist, const struct dist_data *data,
                         struct goodness *goodness)
{
    double wanted = fmin(fmin(2 * pow(data->n, 0.4), data->n / LEAST_EXPECTED), MOST_CHI2_CELLS);
    size_t count = (size_t)fmax(wanted, 1);
    double expected_below = 0, seen_below = 0;
    for (size_t i = 1; i <= count; i++) {
        double edge = i < count ? goodness_edge(dist, data, (double)i / (double)count) : INFINITY;
        double expected = data->n * (1 - dist_survival(dist, edge)) - expected_below;
        double rest = data->n - expected_below - expected;
        if (i < count && fmin(expected, rest) < LEAST_EXPECTED - 1e-6)
            continue;
        double seen = (double)sorted_count_up_to(data->sorted, edge) - seen_below;
        goodness->chi2.statistic += (seen - expected) * (seen - expected) / expected;
        goodness->edges[goodness->cells++] = edge;
        expected_below += expected;
        seen_below += seen;
    }
}

/* P(X > x) at each distinct value plus an offset. The knots close up toward both ends. */
static double *survivals(const struct dist *dist, struct cells cells, double offset)
{
    double *above = must_allocate(cells.count, sizeof *above);
    above[0] = dist_survival(dist, cells.at[0].value + offset);
    for (size_t knot = 0, next = 0; knot + 1 < cells.count; knot = next) {
        double from_end = fmin((double)knot, (double)(cells.count - knot));
        double stride = fmin(from_end / 128, (double)cells.count / MOST_EVALUATED * 2);
        next = knot + (cells.count > MOST_EVALUATED && stride > 1 ? (size_t)stride : 1);
        above[next] = dist_survival(dist, cells.at[next].value + offset);
        double first = cells.at[knot].value, width = cells.at[next].value - first;
        bool is_straight = above[knot] - above[next] < 1e-3;
        for (size_t i = knot + 1; i < next; i++)
            above[i] = is_straight ? above[knot] + (above[next] - above[knot]) *
                                                       ((cells.at[i].value - first) / width)
                                   : dist_survival(dist, cells.at[i].value + offset);
    }
    return above;
}

/* A value of the fitted distribution function, with both of its tails. */
struct level {
    double below, above;
};

static struct level level_of(double above)
{
    return (struct level){fmax(1 - above, LEAST_TAIL), fmax(above, 1e-300)};
}

/* Anderson and Darling's integral over a stretch with no data, where `seen` of it lies below. */
static double across_gap(struct level from, struct level to, double seen)
{
    return seen * seen * log(to.below / from.below) +
           (1 - seen) * (1 - seen) * log(from.above / to.above) - (from.above - to.above);
}

static double weighted_square(struct level level, double seen)
{
    if (level.below <= LEAST_TAIL || level.above <= LEAST_TAIL)
        return 0;
    return (seen - level.below) * (seen - level.below) / (level.below * level.above);
}

/*
 * A bound that was estimated by an extreme value would make the integral infinite, so that value
 * is moved to where such an extreme is expected.
 */
static void move_off_bounds(const struct dist *dist, const struct dist_data *data, double *above)
{
    size_t last = data->distinct.count - 1;
    if (fabs(data->least - dist->least) <= 2e-6 * fabs(data->least))
        above[0] = fmin(above[0], fmax(1 - 1 / data->n, (1 + above[1]) / 2));
    if (fabs(dist->most - data->most) <= 2e-6 * fabs(data->most))
        above[last] = fmax(above[last], fmin(1 / data->n, above[last - 1] / 2));
}

/* Over a rounding interval, the integral is Choulakian, Lockhart and Stephens's trapezium. */
static void measure_distances(const struct dist *dist, const struct dist_data *data,
                              struct goodness *goodness)
{
    double *starts = survivals(dist, data->distinct, -data->step / 2);
    double *ends = data->step > 0 ? survivals(dist, data->distinct, data->step / 2) : starts;
    double count = 0, distance = 0, integral = 0;
    for (size_t i = 0; i < data->distinct.count; i++) {
        double before = fabs(1 - starts[i] - count / data->n);
        count += data->distinct.at[i].weight;
        distance = fmax(distance, fmax(before, fabs(1 - ends[i] - count / data->n)));
    }
    if (data->step == 0)
        move_off_bounds(dist, data, starts);
    struct level last = level_of(1);
    count = 0;
    for (size_t i = 0; i < data->distinct.count; i++) {
        struct level start = level_of(starts[i]), end = level_of(ends[i]);
        double before = count / data->n;
        count += data->distinct.at[i].weight;
        integral += across_gap(last, start, before);
        if (data->step > 0)
            integral += (start.above - end.above) / 2 *
                        (weighted_square(start, before) + weighted_square(end, count / data->n));
        last = end;
    }
    goodness->ks.statistic = distance;
    goodness->ad.statistic = fmax(data->n * (integral + across_gap(last, level_of(0), 1)), 0);
    if (ends != starts)
        free(ends);
    free(starts);
}

struct goodness goodness_measure(const struct dist *dist, const struct dist_data *data)
{
    struct goodness goodness = {0};
    measure_chi2(dist, data, &goodness);
    measure_distances(dist, data, &goodness);
    return goodness;
}
