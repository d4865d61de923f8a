#include <math.h>

#include "study/figures.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/ties.h"
#include "util/units.h"

#define MOST_SCV 0.25    /* the widest jitter gives 1/6 */
#define MOST_RUN_RANGE 2 /* between the packets in two steps of a coarse clock */
#define LEAST_JUDGED 30
#define WANDER_LAG 16

/* The variance of the time that some gaps take together. About a grid, it is that of one gap. */
static double span_variance(struct sample gaps, size_t lag)
{
    struct sample means = sample_aggregate(gaps, lag);
    double variance = sample_moments(means).variance * (double)(lag * lag);
    sample_free(&means);
    return variance;
}

static bool check_even(const struct ties *ties, double step, double variance, struct error *error)
{
    const char *advice = "try --model renewal, onoff or map";
    double scv = variance / (ties->mean_gap * ties->mean_gap);
    if (scv > MOST_SCV)
        return fail_input(error,
                          "the gaps are too uneven for a constant rate: their SCV is %.3g, and "
                          "cbr allows %g; %s",
                          scv, MOST_SCV, advice);
    if (!ties->is_coarse)
        return true;
    if (ties->runs.count == 0)
        return fail_input(error, "the packets share two times, which shows no constant rate; give "
                                 "a longer trace, or try --model poisson");
    struct moments runs = sample_moments(ties->runs);
    return runs.most - runs.least <= MOST_RUN_RANGE ||
           fail_input(error,
                      "the rate is not constant: a step of the clock, %s, holds from %.0f to %.0f "
                      "packets; %s",
                      phrase_time(step).text, runs.least, runs.most, advice);
}

static void describe(const struct ties *ties, double variance, struct fitted *fitted)
{
    /* A gap is the difference of two offsets, each with a variance of jitter^2 / 3. */
    double interval = ties->mean_gap, jitter = fmin(sqrt(1.5 * variance), 0.4999 * interval);
    if (jitter > 0 && ties->gaps.count >= LEAST_JUDGED * WANDER_LAG &&
        span_variance(ties->gaps, WANDER_LAG) > WANDER_LAG / 2.0 * variance) {
        json_add_sentence(fitted->notes, "The gaps vary, but their errors add up, so the times "
                                         "follow no grid. --model renewal would keep that.");
        jitter = 0;
    }
    json_t *arrivals =
        json_pack("{ss so}", "model", "cbr", "interval", json_rounded(interval, FITTED_DIGITS));
    if (jitter > 0)
        json_object_set_new(arrivals, "jitter", json_rounded(jitter, 5));
    json_object_set_new(fitted->source, "arrivals", arrivals);
    WITH_FIGURES(fitted->details, {"interval", interval}, {"jitter", jitter});
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct ties ties = ties_resolve(request->workload, fitted);
    struct moments gaps = sample_moments(ties.gaps);
    double step = request->workload->resolution;
    /* Rounding alone makes gaps of two neighbouring lengths, and no generator resolves 1 ns. */
    bool is_exact = gaps.most - gaps.least < 1.5 * fmax(step, 1e-9);
    if (is_exact && ties.gaps.count >= LEAST_JUDGED * WANDER_LAG)
        is_exact = span_variance(ties.gaps, WANDER_LAG) < fmax(step * step, 1e-18) / 2;
    double variance = is_exact ? 0 : fmax(gaps.variance - step * step / 6, 0);
    bool is_even = check_even(&ties, step, variance, error);
    if (is_even)
        describe(&ties, variance, fitted);
    ties_free(&ties);
    return is_even;
}

const struct fitter cbr_fitter = {.name = "cbr", .least_gaps = 2, .may_refuse = true, .fit = fit};
