#include "study/fit/markov/map_goals.h"

#include <math.h>

#include "study/stats/trace_queue.h"
#include "util/parallel.h"

#define QUEUE_TOLERANCE 0.04
#define DISCOUNTED_TOLERANCE 0.1
#define SCV_TOLERANCE 0.02
#define THIRD_MOMENT_TOLERANCE 0.25
#define CORRELATION_TOLERANCE 0.012
#define SUM_TOLERANCE 0.25
#define SURVIVAL_TOLERANCE 0.05

#define MOST_NOISE 0.25
#define NEGLIGIBLE_QUEUE 0.002
#define NEGLIGIBLE_VARIANCE 0.02
#define MOST_LAG 10000
#define LEAST_SUMS 32 /* in the trace, for their variance to be a goal */
#define ARRIVALS_PER_GAP 200
#define MOST_ARRIVALS 16e6

const double goal_utilizations[GOAL_LOADS] = {0.17, 0.27, 0.37, 0.46, 0.54, 0.62, 0.69, 0.77, 0.82};

struct measuring {
    struct sample gaps;
    double mean;
    struct map_goals *goals;
};

static void measure_queue(void *context, size_t load)
{
    const struct measuring *measuring = context;
    double arrivals = fmin(ARRIVALS_PER_GAP * (double)measuring->gaps.count, MOST_ARRIVALS);
    struct trace_queue queue = trace_queue_run(measuring->gaps, measuring->mean,
                                               goal_utilizations[load], (size_t)arrivals);
    double z = 1 - 1 / (5 * (1 + queue.mean));
    measuring->goals->queues[2 * load] = (struct queue_goal){1, queue.mean};
    measuring->goals->queues[2 * load + 1] = (struct queue_goal){z, trace_queue_mean(&queue, z)};
    trace_queue_free(&queue);
}

static void measure_correlations(struct sample gaps, struct map_goals *goals)
{
    struct sample acf = sample_autocorrelation(gaps, MOST_LAG);
    goals->correlation_tolerance = fmax(CORRELATION_TOLERANCE, 3 / sqrt((double)gaps.count));
    for (size_t lag = 1; lag < acf.count && lag <= gaps.count / 20; lag = next_round_lag(lag)) {
        goals->lags[goals->lag_count] = lag;
        goals->correlations[goals->lag_count++] = acf.at[lag];
    }
    sample_free(&acf);
}

static void measure_sums(struct sample gaps, double mean, struct map_goals *goals)
{
    struct sample means = sample_aggregate(gaps, 2);
    while (means.count >= LEAST_SUMS && goals->sum_count < GOAL_MOST_SUMS) {
        double length = ldexp(2, (int)goals->sum_count);
        goals->sum_variances[goals->sum_count++] =
            length * sample_moments(means).variance / mean / mean;
        sample_halve(&means);
    }
    sample_free(&means);
}

/* Where many gaps are tied, a smooth distribution does best to pass through the middle of the step.
 */
static void measure_quantiles(struct sample gaps, double mean, struct map_goals *goals)
{
    static const double shares[GOAL_QUANTILES] = {0.02, 0.05, 0.1, 0.2, 0.3,  0.4, 0.5,
                                                  0.6,  0.7,  0.8, 0.9, 0.95, 0.99};
    struct sample sorted = sample_sorted(gaps);
    for (size_t i = 0; i < GOAL_QUANTILES; i++) {
        double gap = sorted_quantile(sorted, shares[i]);
        size_t ends = sorted_count_below(sorted, gap) + sorted_count_up_to(sorted, gap);
        goals->quantiles[goals->quantile_count] = gap / mean;
        goals->survivals[goals->quantile_count] = 1 - (double)ends / 2 / (double)sorted.count;
        goals->quantile_count += gap > 0;
    }
    sample_free(&sorted);
}

void map_goals_measure(struct sample gaps, struct map_goals *goals)
{
    struct moments moments = sample_moments(gaps);
    *goals = (struct map_goals){.scv = moments.scv, .third_moment = moments.third};
    parallel_for(GOAL_LOADS, measure_queue, &(struct measuring){gaps, moments.mean, goals});
    measure_correlations(gaps, goals);
    measure_sums(gaps, moments.mean, goals);
    measure_quantiles(gaps, moments.mean, goals);
}

static double log_ratio(double value, double goal, double negligible)
{
    return log((value + negligible) / (goal + negligible));
}

size_t map_goals_gap_misses(const struct map_goals *goals, const struct erlang_chain *chain,
                            double *misses)
{
    double *next = misses;
    *next++ = log_ratio(erlang_chain_moment(chain, 2) - 1, goals->scv, NEGLIGIBLE_VARIANCE) /
              SCV_TOLERANCE;
    *next++ = log(erlang_chain_moment(chain, 3) / goals->third_moment) / THIRD_MOMENT_TOLERANCE;
    erlang_chain_correlations(chain, goals->lags, goals->lag_count, next);
    for (size_t i = 0; i < goals->lag_count; i++, next++)
        *next = (*next - goals->correlations[i]) / goals->correlation_tolerance;
    erlang_chain_sum_variances(chain, goals->sum_count, next);
    for (size_t i = 0; i < goals->sum_count; i++, next++)
        *next = log_ratio(*next, goals->sum_variances[i], NEGLIGIBLE_VARIANCE) / SUM_TOLERANCE;
    for (size_t i = 0; i < goals->quantile_count; i++)
        *next++ = (erlang_chain_survival(chain, goals->quantiles[i]) - goals->survivals[i]) /
                  SURVIVAL_TOLERANCE;
    /* Far misses, except the SCV's, are softened, so that what no chain can match does not cost the
     * queue its fit. */
    for (double *miss = misses + 1; miss < next; miss++)
        *miss = 2 * asinh(*miss / 2);
    return (size_t)(next - misses);
}

double queue_goal_miss(const struct map_goals *goals, size_t index, double mean)
{
    return log_ratio(mean, goals->queues[index].mean, NEGLIGIBLE_QUEUE) /
           (index % 2 ? DISCOUNTED_TOLERANCE : QUEUE_TOLERANCE);
}

/* A queue forgets its past in about its mean over 1 - utilisation arrivals. */
bool map_goals_allow_queues(const struct map_goals *goals, const double *queues, size_t gaps)
{
    for (size_t load = 0; load < GOAL_LOADS; load++) {
        double mean = queues[2 * load], memory = (1 + mean) / (1 - goal_utilizations[load]);
        double noise = fmin(sqrt(4 * memory / (double)gaps), MOST_NOISE);
        if (!(fabs(log_ratio(mean, goals->queues[2 * load].mean, NEGLIGIBLE_QUEUE)) <
              QUEUE_TOLERANCE + 2 * noise))
            return false;
    }
    return true;
}
