#include "measure/outcome_stats.h"

#include "util/memory.h"

static struct percentile_stats percentiles_of(const struct histogram *times, bool lists_histogram)
{
    uint64_t any = 0;
    for (size_t bin = 0; bin < HISTOGRAM_BINS && !any; bin++)
        any = counter_read(&times->bins[bin]);
    if (!any)
        return (struct percentile_stats){NAN, NAN, NAN, NAN, NAN, NULL};
    return (struct percentile_stats){nanos_to_seconds(histogram_quantile(times, 0.5)),
                                     nanos_to_seconds(histogram_quantile(times, 0.9)),
                                     nanos_to_seconds(histogram_quantile(times, 0.99)),
                                     nanos_to_seconds(histogram_quantile(times, 0.999)),
                                     nanos_to_seconds(histogram_quantile(times, 1)),
                                     lists_histogram ? histogram_to_json(times) : NULL};
}

/* Silent for twice as long as the slowest answer took. */
static uint64_t count_overdue(const struct outcomes *outcomes, const struct outcome_stats *stats)
{
    double slowest = fmax(stats->response_time.max, stats->connect_time.max);
    uint64_t overdue = 0;
    for (unsigned stage = 1; stage <= SILENCE_STAGES; stage++)
        if (!(nanos_to_seconds(silence_at_stage(stage)) < 2 * slowest))
            overdue += counter_read(&outcomes->silent[stage - 1]);
    uint64_t undecided = stats->open + stats->failures[FAILURE_STOPPED];
    return overdue < undecided ? overdue : undecided;
}

struct outcome_stats *outcome_stats_create(const struct outcomes *outcomes, enum arrival_kind kind,
                                           double seconds, bool lists_histograms)
{
    struct outcome_stats *stats = must_allocate(1, sizeof *stats);
    *stats = (struct outcome_stats){.attempted = counter_read(&outcomes->attempted),
                                    .established = counter_read(&outcomes->established),
                                    .completed = counter_read(&outcomes->completed),
                                    .unconfirmed = counter_read(&outcomes->unconfirmed),
                                    .answered = counter_read(&outcomes->answered),
                                    .peak_open = counter_read(&outcomes->peak_open),
                                    .retransmissions = counter_read(&outcomes->retransmissions),
                                    .request_bytes = counter_read(&outcomes->request_bytes),
                                    .response_bytes = counter_read(&outcomes->response_bytes),
                                    .response_time =
                                        percentiles_of(&outcomes->response_time, lists_histograms)};
    for (int cause = 0; cause < FAILURES; cause++)
        stats->failed += stats->failures[cause] = counter_read(&outcomes->failures[cause]);
    uint64_t ended = stats->completed + stats->failed;
    stats->attempted = stats->attempted > ended ? stats->attempted : ended;
    stats->open = stats->attempted - ended;
    stats->goodput =
        seconds > 0 ? 8 * (double)(stats->request_bytes + stats->response_bytes) / seconds : NAN;
    if (kind == ARRIVAL_CONNECTION)
        stats->connect_time = percentiles_of(&outcomes->connect_time, lists_histograms);
    else
        stats->status = outcomes->statuses ? json_deep_copy(outcomes->statuses) : json_object();
    stats->overdue = count_overdue(outcomes, stats);
    return stats;
}
