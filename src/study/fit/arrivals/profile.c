#include "study/fit/arrivals/profile.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/fit/arrivals/rate_curve.h"
#include "study/stats/drift.h"
#include "util/json_build.h"

#define CYCLE_POINTS 24
#define TREND_POINTS 6
#define TREND_CELLS 48
#define DAY 86400.0
#define SLIGHT_DRIFT 0.15

/* A cycle with fewer packets, or a short one that repeats often, is the model's own pace. */
#define LEAST_PACKETS 100
#define LONG_PERIOD 0.9
#define FEW_REPEATS 100

static const struct rate_curve level = {.count = 1, .at = {{.value = 1}}};

/* A cycle must repeat to be found, but in a single day a wave of that length needs no proof. */
static bool is_one_busy_day(const struct workload *workload)
{
    double duration = workload_duration(workload);
    if (duration < 0.95 * DAY || duration > 2 * DAY || workload->gaps.count < 24 * LEAST_PACKETS)
        return false;
    struct sample hours = workload_counts(workload, DAY / 24);
    hours.count = hours.count < 24 ? hours.count : 24;
    struct moments moments = sample_moments(hours);
    double sine = 0, cosine = 0;
    for (size_t i = 0; i < hours.count; i++) {
        sine += (hours.at[i] - moments.mean) * sin(2 * M_PI * (double)i / 24) / 12;
        cosine += (hours.at[i] - moments.mean) * cos(2 * M_PI * (double)i / 24) / 12;
    }
    /* A straight trend puts 61% of its variance into that wave, but its ends are far apart. */
    bool closes =
        fabs(hours.at[0] - hours.at[hours.count - 1]) < (moments.most - moments.least) / 2;
    sample_free(&hours);
    double amplitude = hypot(sine, cosine);
    return closes && amplitude > 0.15 * moments.mean && amplitude * amplitude > moments.variance;
}

static double slow_period(const struct workload *workload, const struct drift *drift)
{
    for (size_t i = 0; i < drift->cycle_count; i++) {
        double period = drift->cycles[i].period;
        if (period >= LEAST_PACKETS * workload_mean_gap(workload) &&
            (period >= LONG_PERIOD || period * FEW_REPEATS >= workload_duration(workload)))
            return period;
    }
    return 0;
}

/* Folds the times over the cells' span. What is due follows the curve that is known already. */
static void fill_cells(struct sample times, const struct rate_curve *known,
                       struct rate_cells *cells)
{
    double duration = times.at[times.count - 1], width = cells->span / (double)cells->count;
    double rate = (double)(times.count - 2) / rate_curve_area(known, duration), before = 0;
    for (size_t i = 1; i + 1 < times.count; i++)
        cells->seen[(size_t)(times.at[i] / width * (1 - 1e-12)) % cells->count]++;
    for (size_t i = 0; (double)i * width < duration; i++) {
        double area = rate_curve_area(known, fmin((double)(i + 1) * width, duration));
        cells->due[i % cells->count] += rate * (area - before);
        before = area;
    }
}

/* How much of the counts a fold explains, once it is smoothed against noise. */
static double sharpness(struct sample times, const struct rate_curve *trend, double period,
                        int reach)
{
    struct rate_cells cells = {.count = CURVE_CELLS, .span = period};
    fill_cells(times, trend, &cells);
    double sum = 0;
    for (size_t i = 0; i < CURVE_CELLS; i++) {
        double seen = 0, due = 0;
        for (int away = 1 - reach; away < reach; away++) {
            size_t j = (size_t)((int)i + away + CURVE_CELLS) % CURVE_CELLS;
            seen += cells.seen[j] * (reach - abs(away));
            due += cells.due[j] * (reach - abs(away));
        }
        sum += due > 0 ? (seen - due) * (seen - due) / due : 0;
    }
    return sum;
}

/* A round period, such as a day, is preferred if the trace cannot tell it from the best. */
static double refine_period(struct sample times, const struct rate_curve *trend, double period,
                            int reach)
{
    double slip = period * period / times.at[times.count - 1]; /* a whole turn over the trace */
    for (int round = 0; round < 4; round++) {
        double step = slip / 24 / pow(4, round), middle = period, most = -1;
        for (int i = -4; i <= 4; i++) {
            double score = sharpness(times, trend, middle + i * step, reach);
            period = score > most ? middle + i * step : period;
            most = fmax(most, score);
        }
    }
    double unit = period > 3000 ? 3600 : pow(10, floor(log10(period)) - 1);
    double plain = unit * round(period / unit);
    return fabs(plain - period) < slip / 150 ? plain : period;
}

static void fit_curve(struct sample times, const struct rate_curve *known, double period,
                      struct rate_curve *curve)
{
    struct rate_cells cells = {.count = period > 0 ? CURVE_CELLS : TREND_CELLS,
                               .span = period > 0 ? period : times.at[times.count - 1],
                               .is_cyclic = period > 0};
    fill_cells(times, known, &cells);
    rate_curve_fit(&cells, period > 0 ? CYCLE_POINTS : TREND_POINTS, curve);
}

/* The cycles that cover the trace, each at the trend's level, become one long period. */
static bool unroll(const struct rate_curve *trend, double duration, struct rate_curve *cycle)
{
    size_t each = cycle->count, turns = (size_t)ceil(duration / cycle->period - 0.01);
    if (turns * each > CURVE_MOST_POINTS)
        return false;
    const struct rate_curve one = *cycle;
    for (size_t i = 0; i < turns * each; i++) {
        size_t turn = i / each;
        const struct curve_point *point = &one.at[i % each];
        double time = point->time + (double)turn * one.period;
        double half = one.is_linear ? 0 : (point[1].time - point->time) / 2;
        cycle->at[i].time = time;
        cycle->at[i].value = point->value * rate_curve_value(trend, time + half);
    }
    cycle->count *= turns;
    cycle->period *= (double)turns;
    return true;
}

/* The copy keeps the trace's clock step, so that fitters still see how coarse that is. */
static void make_steady(const struct workload *workload, struct sample times,
                        const struct rate_curve *trend, const struct rate_curve *cycle,
                        struct workload *steady)
{
    size_t count = workload->times.count, gapless = count - workload->gaps.count;
    *steady = *workload;
    steady->times = sample_make(count);
    steady->gaps = sample_make(workload->gaps.count);
    struct sample work = sample_make(times.count);
    for (size_t i = 1; i < times.count; i++) {
        double from = times.at[i - 1], to = times.at[i];
        double area = rate_curve_area(cycle, to) - rate_curve_area(cycle, from);
        work.at[i] = work.at[i - 1] + fmax(area, 0) * rate_curve_value(trend, (from + to) / 2);
    }
    double tick = workload->resolution, before = 0;
    double scale = workload_duration(workload) / work.at[work.count - 1] / tick;
    for (size_t i = 1; i < times.count; i++) {
        double ticks = round(work.at[i] * scale);
        steady->times.at[i - 1 + gapless] = ticks * tick;
        steady->gaps.at[i - 1] = (ticks - before) * tick;
        before = ticks;
    }
    sample_free(&work);
}

/* From 0. Only a coarse clock is undone, since ties on a fine one are batches. */
static struct sample ends_of_gaps(const struct workload *workload)
{
    if (workload->resolution > 0.01 * workload_mean_gap(workload))
        return workload_unrounded_times(workload);
    struct sample times = sample_make(workload->gaps.count + 1);
    memcpy(times.at + times.count - workload->times.count, workload->times.at,
           workload->times.count * sizeof *times.at);
    return times;
}

static void describe(const struct rate_curve *curve, struct fitted_profile *profile)
{
    json_t *points = json_array();
    profile->is_slight = curve->period == 0;
    for (size_t i = 0; i < curve->count; i++) {
        double factor = round(curve->at[i].value * 1e5) / 1e5;
        json_array_append_new(points, json_pack("[ff]", curve->at[i].time, factor));
        profile->is_slight &= fabs(factor - 1) <= SLIGHT_DRIFT;
    }
    profile->json =
        json_pack("{ss so* so}", "shape", curve->is_linear ? "linear" : "step", "period",
                  curve->period > 0 ? json_real(curve->period) : NULL, "points", points);
}

static void note_trend(const struct rate_curve *trend, const char *outcome, json_t *notes)
{
    json_add_sentence(notes, "The rate moves from %.2f to %.2f times its mean. %s",
                      trend->at[0].value, trend->at[trend->count - 1].value, outcome);
}

struct fitted_profile fit_profile(const struct workload *workload)
{
    struct fitted_profile profile = {0};
    if (!workload_has_times(workload))
        return profile;
    struct drift drift = drift_find(workload);
    double period = slow_period(workload, &drift), duration = workload_duration(workload);
    bool is_one_day = period == 0 && is_one_busy_day(workload);
    if (is_one_day) {
        period = DAY;
        drift.trend.is_found = false;
    }
    if (period == 0 && !drift.trend.is_found)
        return profile;
    json_t *notes = profile.notes = json_array();
    struct sample times = ends_of_gaps(workload);
    struct rate_curve trend = level, curve = level;
    if (period > 0) {
        /* Each is fitted with the other taken out. A gentle cycle is smoothed more. */
        for (int round = 0; round < 2; round++) {
            int reach = curve.is_linear ? CURVE_CELLS / 2 / (int)(curve.count + 2) : 4;
            period = is_one_day ? period : refine_period(times, &trend, period, reach);
            fit_curve(times, &trend, period, &curve);
            if (drift.trend.is_found)
                fit_curve(times, &curve, 0, &trend);
        }
        json_add_sentence(notes, "The rate has a cycle of %.6g s, which the profile repeats.",
                          period);
    } else {
        fit_curve(times, &level, 0, &curve);
        note_trend(&curve, "The profile follows it, and then holds its last value.", notes);
    }
    if (period > 0 && drift.trend.is_found) {
        bool fits = unroll(&trend, duration, &curve);
        note_trend(&trend,
                   fits ? "The profile follows that too, and starts again after the last cycle."
                        : "With so many cycles, the profile leaves that out and keeps to the mean.",
                   notes);
        trend = fits ? level : trend;
    }
    rate_curve_scale(&curve, 1);
    rate_curve_scale(&curve, duration / rate_curve_area(&curve, duration));
    make_steady(workload, times, &trend, &curve, &profile.steady);
    sample_free(&times);
    describe(&curve, &profile);
    return profile;
}

void fitted_profile_free(struct fitted_profile *profile)
{
    sample_free(&profile->steady.times);
    sample_free(&profile->steady.gaps);
    json_decref(profile->json);
    json_decref(profile->notes);
}
