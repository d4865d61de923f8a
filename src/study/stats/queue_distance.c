#include "study/stats/queue_distance.h"

#include <math.h>

#include "study/stats/trace_queue.h"

#define ARRIVALS 50000

/* Of a packet: queues that are both nearly empty are alike. */
#define SLACK 0.02

struct queue_response queue_response(struct sample gaps, double mean_gap)
{
    static const double loads[QUEUE_LOADS] = {0.2, 0.5, 0.8};
    struct queue_response response;
    for (size_t i = 0; i < QUEUE_LOADS; i++) {
        struct trace_queue queue = trace_queue_run(gaps, mean_gap, loads[i], ARRIVALS);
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
