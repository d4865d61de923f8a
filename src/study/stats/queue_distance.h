/* How differently a queue treats two traces: a quick guide for choosing between fits. */
#pragma once

#include "study/stats/sample.h"

#define QUEUE_LOADS 3

struct queue_response {
    double mean[QUEUE_LOADS];
};

struct queue_response queue_response(struct sample gaps, double mean_gap);

/* The largest logarithm of a ratio between the mean queues. */
double queue_distance(struct queue_response one, struct queue_response other);
