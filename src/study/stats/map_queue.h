/*
 * The MAP/M/1 queue, solved exactly as a quasi-birth-death process. N is the number of packets,
 * waiting or in service, that an arrival finds.
 */
#pragma once

#include "study/stats/map_process.h"

struct map_queue {
    const struct map_process *map;
    double service_rate;
    double *r;        /* P(N >= k) = shares R^k arrivals */
    double *g;        /* the state in which the queue first gets shorter by one */
    double *arrivals; /* each state's rate of arrivals, over the mean rate */
};

/* The utilisation is below 1, and the MAP outlives the queue. False leaves nothing to free. */
bool map_queue_solve(struct map_queue *queue, const struct map_process *map, double utilization);
void map_queue_free(struct map_queue *queue);

/* E[1 + z + ... + z^(N - 1)]. At z = 1 it is the mean, and a lower z discounts long queues. */
double map_queue_mean(const struct map_queue *queue, double z);

/*
 * For fitting: how map_queue_mean() responds to a small change of the MAP at the same mean gap. It
 * changes as the sum of these weights times the members of the same names.
 */
struct queue_gradient {
    double *d0, *d1, *shares;
};

void map_queue_gradient(const struct map_queue *queue, double z, struct queue_gradient *gradient);
void queue_gradient_free(struct queue_gradient *gradient);
