#include "study/stats/tail_index.h"

#include <math.h>

#include "study/stats/line.h"

#define Z95 1.959964
#define LEAST_DIFFERENT 6
#define FAR_SHARE 10     /* the far tail is one in so many of the tail */
#define SLIGHT_BEND 0.15 /* in the logarithm of the index */

/* The largest values, and a number just below them. */
struct excess {
    struct sample values;
    double threshold;
};

static size_t count_above(struct sample sorted, double value)
{
    return sorted.count - sorted_count_up_to(sorted, value);
}

/* A run of ties is never split. It stands for a rounded range, which ends halfway to the next. */
static struct excess largest(struct sample sorted, size_t count)
{
    double threshold = sorted.at[sorted.count - count - 1];
    size_t above = count_above(sorted, threshold);
    double *first = sorted.at + sorted.count - above;
    if (above > 0 && first[-2] == threshold)
        threshold += (*first - threshold) / 2;
    return (struct excess){{first, above}, threshold};
}

static double mean_log_excess(struct excess excess, int power)
{
    double sum = 0, base = log(excess.threshold);
    for (size_t i = 0; i < excess.values.count; i++)
        sum += pow(log(excess.values.at[i]) - base, power);
    return sum / (double)excess.values.count;
}

static struct tail_estimate with_interval(double index, double relative_error)
{
    return (struct tail_estimate){index, index * exp(-Z95 * relative_error),
                                  index * exp(Z95 * relative_error)};
}

static struct tail_estimate by_hill(struct excess excess)
{
    return with_interval(1 / mean_log_excess(excess, 1), 1 / sqrt((double)excess.values.count));
}

/* Ranks less a half remove the slope's bias, and give it this error (Gabaix and Ibragimov). */
static void fit_llcd(struct excess excess, size_t total, struct tail_index *tail)
{
    size_t count = excess.values.count;
    struct sample x = sample_make(count), y = sample_make(count);
    for (size_t i = 0; i < count; i++) {
        x.at[i] = log(excess.values.at[i]) - log(excess.threshold);
        y.at[i] = log(((double)(count - i) - 0.5) / (double)total);
    }
    struct line_fit line = line_fit(x.at, y.at, NULL, count);
    tail->llcd = with_interval(-line.slope, sqrt(2 / (double)count));
    tail->llcd_at_threshold = exp(line.intercept);
    sample_free(&x);
    sample_free(&y);
}

/*
 * The values pile up at the largest, or thin out toward an end. Then the extreme-value index of
 * Dekkers, Einmahl and de Haan is well below 0: it is -1 for a uniform distribution.
 */
static bool is_bounded(struct excess excess)
{
    struct sample values = excess.values;
    size_t at_most = values.count - sorted_count_below(values, values.at[values.count - 1]);
    if (at_most >= 5 && at_most >= values.count / FAR_SHARE)
        return true;
    double first = mean_log_excess(excess, 1), second = mean_log_excess(excess, 2);
    double extreme_value_index = first + 1 - 0.5 / (1 - first * first / second);
    return extreme_value_index + 4 / sqrt((double)values.count) < -0.3;
}

static void judge(struct sample sorted, struct tail_index *tail)
{
    struct excess far = largest(sorted, tail->used / FAR_SHARE);
    bool is_lighter_far_out = false;
    tail->is_straight = true;
    if (sorted_count_distinct(far.values, 0) >= LEAST_DIFFERENT) {
        struct tail_estimate far_hill = by_hill(far);
        tail->far_index = far_hill.index;
        double noise = 2.576 / sqrt((double)far.values.count);
        tail->is_straight = fabs(log(far_hill.index / tail->hill.index)) < fmax(noise, SLIGHT_BEND);
        is_lighter_far_out = far_hill.low > 2;
    }
    /* A few values from any distribution can have an index below 2 by chance. */
    bool is_low = tail->hill.index < 2 && tail->llcd.index < 2 && tail->hill.high < 2.5;
    tail->shape = is_low && !is_lighter_far_out ? TAIL_HEAVY : TAIL_LIGHT;
}

struct tail_index tail_index_of(struct sample sorted)
{
    struct tail_estimate none = {NAN, NAN, NAN};
    struct tail_index tail = {TAIL_TOO_FEW, 0, NAN, none, none, NAN, NAN, false};
    size_t count = count_above(sorted, 0);
    if (count < TAIL_LEAST_VALUES)
        return tail;
    struct sample positive = {sorted.at + sorted.count - count, count};

    /* More values let the tail begin farther out, and still give it more of them. */
    struct excess excess =
        largest(positive, (size_t)fmin((double)count / 10, pow((double)count, 0.75)));
    bool is_capped = excess.values.count == 0 && positive.at[0] < positive.at[count - 1];
    if (!is_capped && sorted_count_distinct(excess.values, 0) < LEAST_DIFFERENT) {
        tail.shape = TAIL_TIED;
    } else if (is_capped || is_bounded(excess)) {
        tail.shape = TAIL_BOUNDED;
    } else {
        tail.used = excess.values.count;
        tail.threshold = excess.threshold;
        tail.hill = by_hill(excess);
        fit_llcd(excess, sorted.count, &tail);
        judge(positive, &tail);
    }
    return tail;
}
