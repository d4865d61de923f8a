#include "study/fit/arrivals/rate_curve.h"

#include <math.h>

#define EM_ROUNDS 200

/* Above BIC's 1, since the noise of neighbouring cells is seldom independent. */
#define PENALTY 1.5

static double slope_after(const struct rate_curve *curve, size_t i)
{
    const struct curve_point *point = &curve->at[i];
    if (!curve->is_linear || (i + 1 == curve->count && curve->period == 0))
        return 0;
    return (point[1].value - point->value) / (point[1].time - point->time);
}

static double area_from(const struct rate_curve *curve, size_t i, double time)
{
    double span = time - curve->at[i].time;
    return curve->at[i].area + span * (curve->at[i].value + slope_after(curve, i) * span / 2);
}

void rate_curve_scale(struct rate_curve *curve, double factor)
{
    for (size_t i = 0; i < curve->count; i++)
        curve->at[i].value *= factor;
    curve->at[0].area = 0;
    curve->at[curve->count] = (struct curve_point){curve->period, curve->at[0].value, 0};
    for (size_t i = 0; i < curve->count; i++)
        curve->at[i + 1].area = area_from(curve, i, curve->at[i + 1].time);
}

static size_t point_before(const struct rate_curve *curve, double time)
{
    size_t low = 0;
    for (size_t high = curve->count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(curve->at[middle].time <= time ? &low : &high) = middle;
    }
    return low;
}

double rate_curve_value(const struct rate_curve *curve, double time)
{
    time = curve->period > 0 ? fmod(time, curve->period) : time;
    size_t i = point_before(curve, time);
    return curve->at[i].value + slope_after(curve, i) * (time - curve->at[i].time);
}

double rate_curve_area(const struct rate_curve *curve, double time)
{
    double turns = curve->period > 0 ? floor(time / curve->period) : 0;
    time -= turns * curve->period;
    return turns * curve->at[curve->count].area + area_from(curve, point_before(curve, time), time);
}

/* BIC for counts whose variance is an unknown multiple of their mean. */
static double criterion(const struct rate_cells *cells, const struct rate_curve *curve,
                        size_t parameters)
{
    double deviance = 1e-9, n = (double)cells->count;
    for (size_t i = 0; i < cells->count; i++) {
        double seen = cells->seen[i];
        double due = cells->due[i] * rate_curve_value(curve, ((double)i + 0.5) / n * cells->span);
        deviance += due - seen + (seen > 0 ? seen * log(seen / fmax(due, 1e-9)) : 0);
    }
    return n * log(fmax(deviance, 1e-9)) + PENALTY * (double)parameters * log(n);
}

/* Evenly spaced points. EM gives the greatest likelihood, and never a negative rate. */
static void fit_lines(const struct rate_cells *cells, size_t count, struct rate_curve *curve)
{
    double pieces = (double)(cells->is_cyclic ? count : count - 1);
    *curve = (struct rate_curve){count, true, .period = cells->is_cyclic ? cells->span : 0};
    for (size_t k = 0; k < count; k++)
        curve->at[k] = (struct curve_point){cells->span * (double)k / pieces, 1, 0};
    for (int round = 0; round < EM_ROUNDS; round++) {
        double seen[CURVE_CELLS] = {0}, due[CURVE_CELLS] = {0};
        for (size_t i = 0; i < cells->count; i++) {
            double place = ((double)i + 0.5) / (double)cells->count * pieces;
            size_t left = (size_t)place, right = (left + 1) % count;
            double share = place - (double)left, from_right = share * curve->at[right].value;
            double value = (1 - share) * curve->at[left].value + from_right;
            double to_right = value > 0 ? from_right / value : share;
            seen[left] += cells->seen[i] * (1 - to_right);
            seen[right] += cells->seen[i] * to_right;
            due[left] += cells->due[i] * (1 - share);
            due[right] += cells->due[i] * share;
        }
        for (size_t k = 0; k < count; k++)
            curve->at[k].value = due[k] > 0 ? seen[k] / due[k] : 0;
    }
    rate_curve_scale(curve, 1);
}

/* A step begins at each cell that is marked. Returns the likelihood's logarithm. */
static double fit_steps(const struct rate_cells *cells, const bool *begins,
                        struct rate_curve *curve)
{
    double likelihood = 0;
    curve->count = 0;
    curve->is_linear = false;
    curve->period = cells->is_cyclic ? cells->span : 0;
    for (size_t from = 0, to = 0; from < cells->count; from = to) {
        double seen = 0, due = 0;
        for (; to < cells->count && (to == from || !begins[to]); to++) {
            seen += cells->seen[to];
            due += cells->due[to];
        }
        curve->at[curve->count++] = (struct curve_point){
            cells->span * (double)from / (double)cells->count, due > 0 ? seen / due : 0, 0};
        likelihood += seen > 0 && due > 0 ? seen * log(seen / due) : 0;
    }
    return likelihood;
}

static void add_best_step(const struct rate_cells *cells, bool *begins, struct rate_curve *curve)
{
    size_t best = 0;
    double most = -INFINITY;
    for (size_t i = 1; i < cells->count; i++) {
        if (begins[i])
            continue;
        begins[i] = true;
        double likelihood = fit_steps(cells, begins, curve);
        begins[i] = false;
        if (likelihood > most) {
            most = likelihood;
            best = i;
        }
    }
    begins[best] = true;
    fit_steps(cells, begins, curve);
    rate_curve_scale(curve, 1);
}

void rate_curve_fit(const struct rate_cells *cells, size_t most_points, struct rate_curve *curve)
{
    struct rate_curve other;
    bool begins[CURVE_CELLS] = {0};
    double least = INFINITY;
    for (size_t count = 2; count <= most_points; count++) {
        for (int is_step = 0; is_step < 2; is_step++) {
            if (is_step)
                add_best_step(cells, begins, &other);
            else
                fit_lines(cells, count, &other);
            double score = criterion(cells, &other, is_step ? 2 * count - 1 : count);
            if (score < least || isinf(least)) {
                least = score;
                *curve = other;
            }
        }
    }
}
