#include "study/stats/trace_queue.h"

#include <math.h>

#include "study/stats/confidence.h"
#include "util/variates.h"

#define MOST_RUNS 1000
#define AMPLE_GAPS 200000 /* over which one run evens out its service times */
#define RESPONSE_ARRIVALS 50000
#define SLACK 0.02 /* of a packet: queues that are both nearly empty are alike */

/* Adds to the counts of what the arrivals find, and returns the mean of that. */
static double run_once(struct sample gaps, double mean_service, struct random random,
                       double *departures, double *counts)
{
    double now = 0, free_at = 0, total = 0;
    size_t departed = 0;
    for (size_t i = 0; i < gaps.count; i++) {
        now += gaps.at[i];
        if (free_at <= now)
            departed = i;
        while (departed < i && departures[departed] <= now)
            departed++;
        counts[i - departed]++;
        total += (double)(i - departed);
        free_at = (free_at > now ? free_at : now) + mean_service * random_exponential(&random);
        departures[i] = free_at;
    }
    return total / (double)gaps.count;
}

struct trace_queue trace_queue_run(struct sample gaps, double mean_gap, double utilization,
                                   size_t arrivals)
{
    double least = gaps.count < AMPLE_GAPS ? 2 : 1;
    size_t runs = (size_t)fmin(fmax(ceil((double)arrivals / (double)gaps.count), least), MOST_RUNS);
    struct sample departures = sample_make(gaps.count), found = sample_make(gaps.count);
    struct running_mean means = {0};
    for (size_t run = 0; run < runs; run++)
        running_mean_add(&means, run_once(gaps, utilization * mean_gap, random_stream(run),
                                          departures.at, found.at));
    sample_free(&departures);
    while (found.count > 1 && found.at[found.count - 1] == 0)
        found.count--;
    for (size_t i = 0; i < found.count; i++)
        found.at[i] /= (double)runs * (double)gaps.count;
    found.at = must_resize(found.at, found.count + 1, sizeof *found.at);
    return (struct trace_queue){means.mean, found};
}

void trace_queue_free(struct trace_queue *queue)
{
    sample_free(&queue->found);
}

double trace_queue_mean(const struct trace_queue *queue, double z)
{
    double mean = 0, discounted = 0;
    for (size_t packets = 0; packets < queue->found.count; packets++) {
        mean += queue->found.at[packets] * discounted;
        discounted = 1 + z * discounted;
    }
    return mean;
}

double trace_queue_at_least(const struct trace_queue *queue, size_t packets)
{
    double share = 0;
    for (size_t i = packets; i < queue->found.count; i++)
        share += queue->found.at[i];
    return share;
}

struct queue_response queue_response(struct sample gaps, double mean_gap)
{
    static const double loads[QUEUE_LOADS] = {0.2, 0.5, 0.8};
    struct queue_response response;
    for (size_t i = 0; i < QUEUE_LOADS; i++) {
        struct trace_queue queue = trace_queue_run(gaps, mean_gap, loads[i], RESPONSE_ARRIVALS);
        response.mean[i] = queue.mean;
        trace_queue_free(&queue);
    }
    return response;
}

double queue_distance(struct queue_response one, struct queue_response other)
{
    double most = 0;
    for (size_t i = 0; i < QUEUE_LOADS; i++)
        most = fmax(most, fabs(log((one.mean[i] + SLACK) / (other.mean[i] + SLACK))));
    return most;
}
