/*
 * Matches the variance of the counts at each time scale, as their spectrum, to the model's own.
 * That hardly tells few fast members from many slow ones: their pace does, or else a queue.
 */
#include <gsl/gsl_math.h>
#include <gsl/gsl_sf_trig.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/onoff_sum.h"
#include "study/stats/optimise.h"
#include "study/stats/periodogram.h"
#include "study/stats/trace_queue.h"
#include "util/limits.h"
#include "util/parallel.h"
#include "util/random.h"

#define MOST_BINS (1 << 21)
#define BAND 0.25
#define LEAST_PERIOD 1e-7
#define QUEUE_PACKETS 40000
#define QUEUE_RUNS 3
#define FAR 10 /* the distance of a run with no packets */

/* Errors that no length of trace removes, in the logarithms of a band's power and of the share. */
#define BAND_ERROR 0.04
#define SHARE_ERROR 0.05

/* Troughs deeper than this are filled by the aliases of the pace. */
#define LEAKED_POWER 0.2

/* With a misfit under this, the pace is taken for a member's. */
#define CLOSE_MISFIT 4

static const double member_counts[] = {1, 2, 4, 8, 20, 50, 200};
#define CANDIDATES (1 + sizeof member_counts / sizeof *member_counts)

struct candidate {
    const struct search *search;
    double members; /* or 0, where the pace gives them */
    double peak;    /* the pace whose harmonics are left out, or 0 */
    struct onoff_sum sum;
    double misfit, queue_distance, scv_distance;
};

struct search {
    const struct fit_request *request;
    double rate, duration, scv;
    struct periodogram seen; /* in hertz, and over the power of Poisson packets */
    struct member_pace pace;
    size_t queue_packets;
    struct queue_response queue;
    struct candidate candidates[CANDIDATES];
};

static struct periodogram spectrum_of(const struct workload *workload)
{
    struct workload unrounded = {.times = workload_unrounded_times(workload)};
    double bins = fmin(exp2(ceil(log2(2 * (double)workload->gaps.count))), MOST_BINS);
    double bin = workload_duration(&unrounded) / (bins + 0.5);
    struct sample counts = workload_counts(&unrounded, bin);
    struct periodogram seen = periodogram_make(counts, BAND, 1);
    double mean = sample_mean(counts), highest = 0.25 * fmin(1, bin / workload->resolution);
    while (seen.count > 0 && seen.at[seen.count - 1].frequency > highest)
        seen.count--;
    for (size_t i = 0; i < seen.count; i++) {
        /* Bins blur the packets' times once, and rounding and unrounding twice more. */
        double kept = pow(gsl_sf_sinc(seen.at[i].frequency), 2) *
                      pow(gsl_sf_sinc(seen.at[i].frequency * workload->resolution / bin), 4);
        double power = seen.at[i].power / mean;
        seen.at[i].power = fmax(1 + (power - 1) / kept, 0);
        seen.at[i].frequency /= bin;
    }
    sample_free(&counts);
    workload_free(&unrounded);
    return seen;
}

/* Over the bands whose frequency is between these numbers of cycles in the whole trace. */
static double mean_power(const struct search *search, double from, double to)
{
    double sum = 0, count = 0;
    for (size_t i = 0; i < search->seen.count; i++) {
        struct power_band band = search->seen.at[i];
        if (band.frequency * search->duration >= from && band.frequency * search->duration < to) {
            sum += band.count * band.power;
            count += band.count;
        }
    }
    return sum / count;
}

/* x is 5 H, for a like scale, and the logarithms of the mean ON period and of the OFF one's ratio
 * to it. */
static struct onoff_sum sum_at(const struct candidate *candidate, const double *x)
{
    const struct search *search = candidate->search;
    struct onoff_sum sum = {search->rate, x[0] / 5, candidate->members, exp(x[1]),
                            exp(x[1] + x[2])};
    if (candidate->members == 0)
        sum.members = search->rate * search->pace.gap * (1 + exp(x[2]));
    return sum;
}

/* Whittle's deviance for each band, which is about 1 for the true model. */
static double misfit(void *context, const double *x)
{
    const struct candidate *candidate = context;
    const struct search *search = candidate->search;
    struct onoff_sum sum = sum_at(candidate, x);
    double pace = onoff_sum_pace(&sum), total = 0, count = 0;
    for (size_t i = 0; i < search->seen.count; i++) {
        struct power_band band = search->seen.at[i];
        double turns = band.frequency * candidate->peak;
        /* A peak at the pace is too narrow to be judged from a band's middle. */
        if (turns > 0.75 && (turns > 2 || fabs(turns - 1.5) > 0.25))
            continue;
        double due = onoff_sum_power(&sum, band.frequency, BAND * band.frequency);
        double ratio = (band.power + LEAKED_POWER) / (due + LEAKED_POWER);
        total += 2 * (ratio - 1 - log(ratio)) / (1 / band.count + gsl_pow_2(BAND_ERROR));
        count++;
    }
    if (candidate->members == 0) {
        double due = onoff_sum_paced_share(&sum), seen = fmin(search->pace.share, 1 - 1e-4);
        total += gsl_pow_2(log(due / (1 - due) * (1 - seen) / seen) / SHARE_ERROR);
    }
    /* Keeps to what can run, and to a few periods for each packet. */
    double excess = fmax(log(pace / sum.on / (candidate->members ? 4 : 50)), 0) +
                    fmax(-log(sum.members), 0) + fmax(log(sum.members / LIMIT_AGGREGATE), 0);
    return total / count + 100 * gsl_pow_2(excess);
}

static void fit_candidate(void *context, size_t index)
{
    struct search *search = context;
    struct candidate *candidate = &search->candidates[index];
    double gap = 1 / search->rate, members = candidate->members;
    double least[] = {5 * 0.505, log(fmax(gap / 1000, LEAST_PERIOD)), -4};
    double most[] = {5 * 0.98, fmax(log(search->duration / 4), least[1] + 1), 8};
    struct optimisation problem = {misfit, candidate, 3, least, most, 0.5, 3e-3, 120, false};
    double best[3] = {0};
    candidate->misfit = INFINITY;
    candidate->peak = members ? 0 : search->pace.gap;
    for (int start = 0; start < (members ? 2 : 4); start++) {
        double ratio = (double[]){9, 1, 60, 0.2}[start];
        double pace = members ? members * gap / (1 + ratio) : search->pace.gap;
        double x[] = {5 * 0.78, log(pace / (members ? 0.25 : 1.001 - search->pace.share)),
                      log(ratio)};
        double cost = optimise(&problem, x);
        if (cost < candidate->misfit) {
            candidate->misfit = cost;
            memcpy(best, x, sizeof best);
        }
    }
    candidate->sum = sum_at(candidate, best);
    /* The first misfit stands, since rivals must be judged on the same bands. */
    if (members > 0 && isfinite(candidate->misfit)) {
        candidate->peak = onoff_sum_pace(&candidate->sum);
        double afresh[] = {5 * 0.78, log(candidate->peak), best[2]};
        if (optimise(&problem, afresh) < optimise(&problem, best))
            memcpy(best, afresh, sizeof best);
        candidate->sum = sum_at(candidate, best);
    }
    struct onoff_sum *sum = &candidate->sum;
    double active = onoff_sum_pace(sum) * sum->rate;
    sum->members = fmin(fmax(round(sum->members), ceil(active * 1.001)), LIMIT_AGGREGATE);
    sum->off = fmax(sum->on * (sum->members / active - 1), LEAST_PERIOD);
}

static void judge_candidate(void *context, size_t index)
{
    struct search *search = context;
    struct candidate *candidate = &search->candidates[index];
    if (index > 0 && (index == 1 || !fit_is_late(search->request)))
        fit_candidate(search, index);
    if (!isfinite(candidate->misfit))
        return;
    /* With heavy tails, one run may resemble the trace by luck. */
    for (uint64_t run = 0; run < QUEUE_RUNS; run++) {
        struct sample gaps = onoff_sum_draw(&candidate->sum, search->queue_packets,
                                            random_key(search->request->seed, run));
        double queue = FAR, scv = FAR;
        if (gaps.count > 1) {
            queue = queue_distance(search->queue, queue_response(gaps, sample_mean(gaps)));
            scv = fabs(log((sample_moments(gaps).scv + 1) / (search->scv + 1)));
        }
        candidate->queue_distance += queue / QUEUE_RUNS;
        candidate->scv_distance += scv / QUEUE_RUNS;
        sample_free(&gaps);
    }
}

static double score(const struct candidate *candidate)
{
    return candidate->queue_distance + candidate->scv_distance + log(candidate->misfit + 1) / 2;
}

static const struct candidate *choose_by_queue(struct search *search, json_t *details)
{
    /* The model has no ties, so those of a coarse clock must not count. */
    struct sample gaps = workload_unrounded_gaps(search->request->workload);
    search->queue_packets =
        (size_t)fmin((double)gaps.count, fmax(QUEUE_PACKETS, (double)gaps.count / QUEUE_RUNS));
    search->queue = queue_response(gaps, 1 / search->rate);
    search->scv = sample_moments(gaps).scv;
    sample_free(&gaps);
    parallel_for(CANDIDATES, judge_candidate, search);
    const struct candidate *best = &search->candidates[1];
    json_t *table = json_array();
    for (size_t i = 0; i < CANDIDATES; i++) {
        const struct candidate *candidate = &search->candidates[i];
        if (!isfinite(candidate->misfit))
            continue;
        best = score(candidate) < score(best) ? candidate : best;
        json_array_append_new(
            table, json_pack("{sI sf sf sf}", "sources", (json_int_t)candidate->sum.members,
                             "hurst", candidate->sum.hurst, "misfit", candidate->misfit,
                             "worst_queue_ratio", exp(candidate->queue_distance)));
    }
    json_object_set_new(details, "candidates", table);
    return best;
}

static void describe(const struct candidate *best, struct fitted *fitted)
{
    const struct onoff_sum *sum = &best->sum;
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss sf sf sI sf sf}", "model", "selfsimilar", "rate", sum->rate,
                                  "hurst", round(sum->hurst * 1e3) / 1e3, "sources",
                                  (json_int_t)sum->members, "mean_on", sum->on, "mean_off",
                                  sum->off));
    json_object_update_new(fitted->details, json_pack("{sf sf}", "gap_of_one_source",
                                                      onoff_sum_pace(sum), "misfit", best->misfit));
    if (best->members > 0)
        json_array_append_new(fitted->notes,
                              json_string("The gaps do not show how many sources there are, so the "
                                          "number was chosen by what a queue feels."));
}

static bool fit_search(struct search *search, struct fitted *fitted, struct error *error)
{
    double slow = mean_power(search, 0, 16), fast = mean_power(search, 48, 256);
    if (!isfinite(fast))
        return fail_input(error, "its clock has too few steps to show many time scales; give a "
                                 "longer trace, or finer times");
    if (slow > 0.05)
        search->pace = member_pace_find(search->request->workload);
    if (slow <= 0.05 || (search->pace.gap == 0 && slow < 1.5 * fast))
        return fail_input(error, "its counts are no burstier over long times than over short "
                                 "ones, so it is not self-similar; try --model renewal or mmpp");
    for (size_t i = 0; i < CANDIDATES; i++)
        search->candidates[i] =
            (struct candidate){search, i ? member_counts[i - 1] : 0, .misfit = INFINITY};
    const struct candidate *best = &search->candidates[0];
    if (search->pace.gap > 0)
        fit_candidate(search, 0);
    if (!(best->misfit < CLOSE_MISFIT))
        best = choose_by_queue(search, fitted->details);
    const struct onoff_sum *sum = &best->sum;
    if (!isfinite(best->misfit) || 2 * sum->members / (sum->on + sum->off) > LIMIT_CHANGE_RATE ||
        onoff_sum_pace(sum) * LIMIT_RATE < 1 || fmax(sum->on, sum->off) > LIMIT_SECONDS)
        return fail_input(error, "its bursts are too short or too long for ON and OFF periods; "
                                 "check the unit of its times, or try --model map");
    describe(best, fitted);
    return true;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct search search = {.request = request,
                            .rate = 1 / workload_mean_gap(request->workload),
                            .duration = workload_duration(request->workload),
                            .seen = spectrum_of(request->workload)};
    bool is_fitted = fit_search(&search, fitted, error);
    free(search.seen.at);
    return is_fitted;
}

const struct fitter selfsimilar_fitter = {
    .name = "selfsimilar", .least_gaps = 2000, .may_refuse = true, .fit = fit};
