#include "study/stats/link_queue.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>

#include "net/packet/wire.h"

static double padded(double size)
{
    return size > ETHERNET_LEAST_FRAME ? size : ETHERNET_LEAST_FRAME;
}

struct link_queue link_queue_run(struct sample times, struct sample sizes, double bytes_per_second,
                                 double buffer)
{
    assert(times.count > 0 && sizes.count == times.count);
    struct sample waits = sample_room(times.count); /* in bytes, and only those above 0 */
    double backlog = 0, sum = 0;
    size_t accepted = 0;
    for (size_t i = 0; i < times.count; i++) {
        backlog -= i ? (times.at[i] - times.at[i - 1]) * bytes_per_second : 0;
        if (backlog <= 0)
            backlog = 0;
        else if (backlog + padded(sizes.at[i]) > buffer)
            continue;
        else
            waits.at[waits.count++] = backlog;
        accepted++;
        sum += backlog;
        backlog += padded(sizes.at[i]);
    }
    size_t above = accepted / 100;
    double p99 = waits.count > above
                     ? gsl_stats_select(waits.at, 1, waits.count, waits.count - 1 - above)
                     : 0;
    sample_free(&waits);
    return (struct link_queue){sum / (double)accepted / bytes_per_second, p99 / bytes_per_second,
                               1 - (double)accepted / (double)times.count};
}

double link_queue_delay(struct sample times, struct sample sizes, double bytes_per_second)
{
    double backlog = 0, sum = 0;
    for (size_t i = 1; i < times.count; i++) {
        backlog += padded(sizes.at[i - 1]) - (times.at[i] - times.at[i - 1]) * bytes_per_second;
        backlog = backlog > 0 ? backlog : 0;
        sum += backlog;
    }
    return sum / (double)times.count / bytes_per_second;
}

double link_load(struct sample times, struct sample sizes)
{
    double bytes = 0;
    for (size_t i = 0; i < sizes.count; i++)
        bytes += padded(sizes.at[i]);
    return bytes / times.at[times.count - 1];
}
