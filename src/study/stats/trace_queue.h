/* What one exponential server makes of a trace's gaps, by a simulation that repeats exactly. */
#pragma once

#include "study/stats/sample.h"

struct trace_queue {
    double mean;         /* of the packets, waiting or in service, that an arrival finds */
    struct sample found; /* the share of the arrivals that find 0, 1, 2 and so on */
};

/* The service's mean is the utilisation times `mean_gap`. It repeats the trace, each time from an
 * empty queue, until about `arrivals` have come, and at least twice. */
struct trace_queue trace_queue_run(struct sample gaps, double mean_gap, double utilization,
                                   size_t arrivals);
void trace_queue_free(struct trace_queue *queue);

/* As map_queue_mean(). */
double trace_queue_mean(const struct trace_queue *queue, double z);

/* The share of the arrivals that find this many packets or more. */
double trace_queue_at_least(const struct trace_queue *queue, size_t packets);

#define QUEUE_LOADS 3

/* How a queue treats a trace: a quick guide for choosing between fits. */
struct queue_response {
    double mean[QUEUE_LOADS];
};

struct queue_response queue_response(struct sample gaps, double mean_gap);

/* The largest logarithm of a ratio between the mean queues. */
double queue_distance(struct queue_response one, struct queue_response other);
