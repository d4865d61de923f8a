/* The figures by which two runs of traffic are compared. */
#pragma once

#include "study/compare/compare.h"
#include "study/stats/conversations.h"
#include "util/limits.h"

#define MOST_LAGS 32
#define MOST_WINDOWS 32
#define QUEUE_LEVELS 64
#define QUANTILES 500
#define LEAST_FLOW_BYTES 64 /* smaller flows count as equal */
#define LEAST_FLOWS 20      /* for their distributions to be compared */
#define TAIL_SHARE 0.01     /* of the arrivals find more than the queue's 99th percentile */

/* Places in one array, so that one loop finds the spread of them all. */
enum trait {
    TRAIT_RATE,
    TRAIT_SCV,
    TRAIT_SKEWNESS,
    TRAIT_MEAN_SIZE,
    TRAIT_HURST,
    TRAIT_GAP_DISTANCE, /* these two belong to a pair of runs */
    TRAIT_SIZE_DISTANCE,
    TRAIT_FLOW_RATE,
    TRAIT_ACTIVE_FLOWS,
    TRAIT_CLIENT_BYTES, /* of payload, a second */
    TRAIT_SERVER_BYTES,
    TRAIT_SAME_SERVER,         /* the share of the pairs of two-way flows */
    TRAIT_FLOW_BYTES_DISTANCE, /* and these three */
    TRAIT_FLOW_DURATION_DISTANCE,
    TRAIT_PORT_DISTANCE,
    TRAIT_TWO_WAY, /* shares of the flows, */
    TRAIT_TCP,
    TRAIT_UDP,
    TRAIT_IPV6,
    TRAIT_TCP_PACKETS, /* and of their packets */
    TRAIT_UDP_PACKETS,
    TRAIT_IPV6_PACKETS,
    TRAIT_LAGS,
    TRAIT_WINDOWS = TRAIT_LAGS + MOST_LAGS,
    TRAIT_QUEUES = TRAIT_WINDOWS + MOST_WINDOWS,
    TRAIT_TAILS = TRAIT_QUEUES + LIMIT_UTILIZATIONS,
    TRAIT_DELAYS = TRAIT_TAILS + LIMIT_UTILIZATIONS, /* in the times of the trace's mean packet */
    TRAIT_DELAY_TAILS = TRAIT_DELAYS + LIMIT_UTILIZATIONS,
    TRAIT_LOSSES = TRAIT_DELAY_TAILS + LIMIT_UTILIZATIONS,
    TRAITS = TRAIT_LOSSES + LIMIT_UTILIZATIONS
};

static inline bool trait_is_distance(size_t trait)
{
    return trait == TRAIT_GAP_DISTANCE || trait == TRAIT_SIZE_DISTANCE ||
           (trait >= TRAIT_FLOW_BYTES_DISTANCE && trait <= TRAIT_PORT_DISTANCE);
}

/* The shape of the gaps and the sizes, and not the load that they make. */
static inline bool trait_is_of_spacing(size_t trait)
{
    return trait == TRAIT_SCV || (trait >= TRAIT_HURST && trait <= TRAIT_SIZE_DISTANCE) ||
           (trait >= TRAIT_LAGS && trait < TRAIT_QUEUES);
}

static inline bool trait_is_of_flows(size_t trait)
{
    return trait >= TRAIT_FLOW_RATE && trait < TRAIT_LAGS;
}

/* Where the curves are read. The trace sets it for both sides. */
struct grid {
    double lags[MOST_LAGS], windows[MOST_WINDOWS], utilizations[LIMIT_UTILIZATIONS];
    size_t lag_count, window_count, utilization_count;
    size_t middle; /* the utilisation that is nearest to 0.5 */
    double levels[QUEUE_LEVELS];

    /* Both sides feed one link, which the trace loads to each utilisation. */
    double link_load, mean_gap; /* the trace's, in bytes a second; 0 without sizes */
    double buffer;              /* for the loss */
    bool buffer_bounds_delay;
    bool has_flows;
};

/* What turns a trait into the report's unit. */
double trait_unit(const struct grid *grid, size_t trait);

struct traits {
    double packets, flows, duration;
    double at[TRAITS];  /* NAN where the traffic has none */
    double hurst_error; /* a standard error */
    double gaps[QUANTILES], sizes[QUANTILES];
    double flow_bytes[QUANTILES], flow_durations[QUANTILES];
    double ports[QUANTILES];  /* the servers', where it has TRAIT_SAME_SERVER */
    double bytes_error[WAYS]; /* the standard error of each way's logarithm, by the flows' sizes */
    double at_least[LIMIT_UTILIZATIONS][QUEUE_LEVELS]; /* the share that find each level */
};

void grid_make(struct grid *grid, const struct workload *trace,
               const struct compare_options *options);
void traits_clear(struct traits *traits);

/* Each queue is simulated for about `arrivals`, or for more where that is few. */
void traits_measure(struct traits *traits, const struct workload *workload, const struct grid *grid,
                    size_t arrivals);

/* The flows began within `duration`, though they may end after it. */
void traits_measure_flows(struct traits *traits, const struct workload *workload, double duration);

/* Replaces the moments, autocorrelations and queues by exact ones, where the scenario is one
 * Markovian arrival process. False, with no change, for any other. */
bool exact_traits(struct traits *traits, const struct scenario *scenario, const struct grid *grid);

/* How far apart two distributions of gaps or sizes may lie sideways and count as one. */
struct slack {
    double step;       /* of the coarser clock */
    double least_size; /* smaller sizes count as this */
};

/* Kolmogorov and Smirnov's distance, less what the slack explains. NAN where a side has none. */
double traits_distance(enum trait trait, const struct traits *a, const struct traits *b,
                       struct slack slack);

/* QUANTILES values at evenly spaced probabilities. */
void quantiles_of(struct sample sample, double *quantiles);

/* Whether a clock with this step would move the traffic's figures noticeably. */
static inline bool step_is_coarse(double step, const struct traits *traits)
{
    return step * traits->at[TRAIT_RATE] > 0.05;
}
