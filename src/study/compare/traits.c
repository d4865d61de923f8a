#include "study/compare/traits.h"

#include <math.h>
#include <string.h>

#include "study/stats/conversations.h"
#include "study/stats/hurst.h"
#include "study/stats/link_queue.h"
#include "study/stats/trace_queue.h"
#include "study/stats/workload.h"
#include "util/parallel.h"
#include "util/random.h"

#define LONGEST_LAG 1000
#define GAPS_PER_LAG 20
#define TRACE_WINDOWS 64 /* of the longest kind, at least */
#define LEAST_WINDOWS 6
#define MOST_SORTED 50000
#define LEAST_ARRIVALS 30000 /* all runs share their service times, so their luck must be small */
#define DEFAULT_BUFFER 64000
#define LEAST_FLOW_TIME 0.001 /* shorter flows count as equal */
#define MOST_BINS 16384
#define PACKETS_PER_BIN 10
#define UNSURE_HURST_ERROR 0.1 /* where it depends on the scales that were chosen */
#define VALUE_TOLERANCE                                                                            \
    0.05 /* as the mean rate's tolerance, or two steady rates could never match */

/* Below these, the traffic is steady, and correlations would describe only its clock. */
#define STEADY_SCV 0.002
#define STEADY_DISPERSION 0.05

void grid_make(struct grid *grid, const struct workload *trace,
               const struct compare_options *options)
{
    static const double usual[] = {0.2, 0.35, 0.5, 0.65, 0.8};
    size_t given = options->utilization_count;
    *grid = (struct grid){.utilization_count = given ? given : LENGTH(usual)};
    memcpy(grid->utilizations, given ? options->utilizations : usual,
           grid->utilization_count * sizeof(double));
    for (size_t lag = 1; lag <= LONGEST_LAG && lag * GAPS_PER_LAG <= trace->gaps.count;
         lag = next_round_lag(lag))
        grid->lags[grid->lag_count++] = (double)lag;
    double window = next_round_scale(workload_mean_gap(trace));
    while (window * TRACE_WINDOWS <= workload_duration(trace) &&
           grid->window_count < MOST_WINDOWS) {
        grid->windows[grid->window_count++] = window;
        window = next_round_scale(window);
    }
    for (size_t i = 0, level = 1; i < QUEUE_LEVELS; i++, level = next_round_lag(level))
        grid->levels[i] = (double)level;
    for (size_t i = 0; i < grid->utilization_count; i++)
        if (fabs(grid->utilizations[i] - 0.5) < fabs(grid->utilizations[grid->middle] - 0.5))
            grid->middle = i;
    grid->link_load = trace->sizes.count ? link_load(trace->times, trace->sizes) : 0;
    grid->mean_gap = workload_mean_gap(trace);
    grid->buffer_bounds_delay = options->buffer > 0;
    grid->buffer = options->buffer > 0 ? options->buffer : DEFAULT_BUFFER;
    grid->has_flows = !options->is_quick && workload_has_conversations(trace);
}

double trait_unit(const struct grid *grid, size_t trait)
{
    if (trait < TRAIT_DELAYS || trait >= TRAIT_LOSSES)
        return 1;
    return grid->mean_gap * grid->utilizations[(trait - TRAIT_DELAYS) % LIMIT_UTILIZATIONS];
}

/* Whether it has enough gaps, and takes some time. */
static bool is_measurable(const struct workload *workload)
{
    return workload->gaps.count >= COMPARE_LEAST_GAPS && workload_duration(workload) > 0;
}

void traits_clear(struct traits *traits)
{
    *traits = (struct traits){.hurst_error = NAN};
    for (size_t i = 0; i < TRAITS; i++)
        traits->at[i] = NAN;
}

void quantiles_of(struct sample sample, double *quantiles)
{
    /* One is picked at random from each stretch, because a stride could fall in with a cycle. */
    assert(sample.count > 0);
    struct random random = random_stream(0);
    size_t stretch = (sample.count + MOST_SORTED - 1) / MOST_SORTED;
    struct sample picked = sample_make(sample.count / stretch);
    for (size_t i = 0; i < picked.count; i++)
        picked.at[i] = sample.at[i * stretch + random_bits(&random) % stretch];
    sample_sort(&picked);
    for (size_t i = 0; i < QUANTILES; i++)
        quantiles[i] = picked.at[(2 * i + 1) * picked.count / QUANTILES / 2];
    sample_free(&picked);
}

struct measuring {
    struct traits *traits;
    const struct workload *workload;
    const struct grid *grid;
    size_t arrivals;
};

static void measure_gaps(struct traits *traits, struct sample gaps, const struct grid *grid)
{
    struct moments moments = sample_moments(gaps);
    traits->at[TRAIT_SCV] = moments.scv;
    quantiles_of(gaps, traits->gaps);
    if (moments.scv < STEADY_SCV)
        return;
    traits->at[TRAIT_SKEWNESS] = moments.skewness;
    struct sample correlations = sample_autocorrelation(gaps, LONGEST_LAG);
    for (size_t i = 0; i < grid->lag_count && grid->lags[i] < (double)correlations.count; i++)
        traits->at[TRAIT_LAGS + i] = correlations.at[(size_t)grid->lags[i]];
    sample_free(&correlations);
}

static void measure_counts(struct traits *traits, const struct workload *workload,
                           const struct grid *grid)
{
    double duration = workload_duration(workload);
    for (size_t i = 0; i < grid->window_count && grid->windows[i] * LEAST_WINDOWS <= duration; i++)
        traits->at[TRAIT_WINDOWS + i] = dispersion_index(workload->times, grid->windows[i]);
    double bins = fmin(MOST_BINS, (double)workload->gaps.count / PACKETS_PER_BIN);
    struct sample counts = workload_counts(workload, duration / bins);
    struct moments moments = sample_moments(counts);
    if (moments.variance > STEADY_DISPERSION * moments.mean) {
        struct hurst hurst;
        hurst_estimate(counts, &hurst);
        traits->at[TRAIT_HURST] = hurst.estimate;
        bool is_sure = hurst.verdict == HURST_LONG_RANGE ||
                       (hurst.verdict == HURST_SHORT_RANGE && hurst.agree);
        traits->hurst_error = fmax((hurst.high - hurst.low) / 4, is_sure ? 0 : UNSURE_HURST_ERROR);
    }
    sample_free(&counts);
}

static void measure_link(struct traits *traits, const struct workload *workload,
                         const struct grid *grid, size_t index)
{
    if (workload->sizes.count == 0 || grid->link_load == 0)
        return;
    double speed = grid->link_load / grid->utilizations[index];
    double unit = trait_unit(grid, TRAIT_DELAYS + index);
    struct link_queue queue = link_queue_run(workload->times, workload->sizes, speed, grid->buffer);
    traits->at[TRAIT_LOSSES + index] = queue.loss;
    if (queue.loss > 0 && !grid->buffer_bounds_delay)
        queue = link_queue_run(workload->times, workload->sizes, speed, INFINITY);
    traits->at[TRAIT_DELAYS + index] = queue.delay / unit;
    traits->at[TRAIT_DELAY_TAILS + index] = queue.delay_p99 / unit;
}

static void measure_queue(const struct measuring *measuring, size_t index)
{
    struct traits *traits = measuring->traits;
    const struct grid *grid = measuring->grid;
    struct trace_queue queue =
        trace_queue_run(measuring->workload->gaps, workload_mean_gap(measuring->workload),
                        grid->utilizations[index], measuring->arrivals);
    traits->at[TRAIT_QUEUES + index] = queue.mean;
    for (size_t i = 0; i < QUEUE_LEVELS; i++)
        traits->at_least[index][i] = trace_queue_at_least(&queue, (size_t)grid->levels[i]);
    size_t percentile = queue.found.count - 1;
    for (double above = 0; percentile > 0 && above + queue.found.at[percentile] <= TAIL_SHARE;)
        above += queue.found.at[percentile--];
    traits->at[TRAIT_TAILS + index] = (double)percentile;
    trace_queue_free(&queue);
    measure_link(traits, measuring->workload, grid, index);
}

static void measure_part(void *context, size_t index)
{
    const struct measuring *measuring = context;
    if (index == 0)
        measure_gaps(measuring->traits, measuring->workload->gaps, measuring->grid);
    else if (index == 1)
        measure_counts(measuring->traits, measuring->workload, measuring->grid);
    else
        measure_queue(measuring, index - 2);
}

void traits_measure(struct traits *traits, const struct workload *workload, const struct grid *grid,
                    size_t arrivals)
{
    traits_clear(traits);
    traits->packets = (double)workload->times.count;
    traits->duration = workload_duration(workload);
    if (!is_measurable(workload))
        return;
    traits->at[TRAIT_RATE] = 1 / workload_mean_gap(workload);
    if (workload->sizes.count > 0) {
        traits->at[TRAIT_MEAN_SIZE] = sample_mean(workload->sizes);
        quantiles_of(workload->sizes, traits->sizes);
    }
    if (grid->has_flows)
        traits_measure_flows(traits, workload, traits->duration);
    arrivals = arrivals > LEAST_ARRIVALS ? arrivals : LEAST_ARRIVALS;
    parallel_for(2 + grid->utilization_count, measure_part,
                 &(struct measuring){traits, workload, grid, arrivals});
}

/* The most by which a's share up to some value exceeds b's share up to a little more. */
static double one_sided_distance(const double *a, const double *b, double tolerance, double step,
                                 double least)
{
    double lead = 0;
    for (size_t i = 0, j = 0; i < QUANTILES; i++) {
        while (j < QUANTILES && b[j] <= fmax(a[i], least) * (1 + tolerance) + step)
            j++;
        lead = fmax(lead, ((double)i + 1 - (double)j) / QUANTILES);
    }
    return lead;
}

static double distance_between(const double *a, const double *b, double step, double least)
{
    return fmax(one_sided_distance(a, b, VALUE_TOLERANCE, step, least),
                one_sided_distance(b, a, VALUE_TOLERANCE, step, least));
}

double traits_distance(enum trait trait, const struct traits *a, const struct traits *b,
                       struct slack slack)
{
    double step = slack.step * (1 + 1e-9);
    if (trait == TRAIT_GAP_DISTANCE)
        return isnan(a->at[TRAIT_RATE] + b->at[TRAIT_RATE])
                   ? NAN
                   : distance_between(a->gaps, b->gaps, step, 0);
    if (trait == TRAIT_SIZE_DISTANCE)
        return isnan(a->at[TRAIT_MEAN_SIZE] + b->at[TRAIT_MEAN_SIZE])
                   ? NAN
                   : distance_between(a->sizes, b->sizes, 0, slack.least_size);
    if (trait == TRAIT_PORT_DISTANCE)
        return isnan(a->at[TRAIT_SAME_SERVER] + b->at[TRAIT_SAME_SERVER])
                   ? NAN
                   : fmax(one_sided_distance(a->ports, b->ports, 0, 0, 0),
                          one_sided_distance(b->ports, a->ports, 0, 0, 0));
    if (fmin(a->flows, b->flows) < LEAST_FLOWS)
        return NAN;
    if (isnan(trait == TRAIT_FLOW_BYTES_DISTANCE ? *a->flow_bytes + *b->flow_bytes
                                                 : *a->flow_durations + *b->flow_durations))
        return NAN;
    /* Flows that last for all of a run take its length, which the rate's check has judged. */
    return trait == TRAIT_FLOW_BYTES_DISTANCE
               ? distance_between(a->flow_bytes, b->flow_bytes, 0, LEAST_FLOW_BYTES)
               : distance_between(a->flow_durations, b->flow_durations,
                                  fmax(step, LEAST_FLOW_TIME) + fabs(a->duration - b->duration), 0);
}
