#include "lab/trial/trial_outcomes.h"

#include "measure/verdict.h"
#include "util/json_build.h"

#define NO_PERCENTILES ((struct percentile_stats){NAN, NAN, NAN, NAN, NAN, NULL})

static void keep_slower(struct percentile_stats *kept, const struct percentile_stats *other)
{
    if (isnan(kept->p99) || other->p99 > kept->p99)
        *kept = *other;
    kept->histogram = NULL;
}

static void add(struct trial_outcomes *sum, const struct outcome_stats *part)
{
    uint64_t bytes = part->request_bytes + part->response_bytes;
    sum->attempted += part->attempted;
    sum->established += part->established;
    sum->completed += part->completed;
    sum->failed += part->failed;
    for (int cause = 0; cause < FAILURES; cause++)
        sum->failures[cause] += part->failures[cause];
    sum->peak_open += part->peak_open;
    sum->retransmissions += part->retransmissions;
    sum->bytes += bytes;
    sum->seconds = fmax(sum->seconds, bytes > 0 ? 8 * (double)bytes / part->goodput : 0);
    sum->own_failures += part->failures[FAILURE_NO_PORTS] + part->failures[FAILURE_NO_MEMORY];
    sum->own_drops += part->own_drops;
    keep_slower(&sum->response_time, &part->response_time);
}

struct trial_outcomes trial_outcomes_of(const struct run_stats *judged,
                                        const struct run_stats *whole)
{
    struct trial_outcomes sum = {
        .rate_unit = "pps", .connect_time = NO_PERCENTILES, .response_time = NO_PERCENTILES};
    if (!judged || !run_has_outcomes(judged))
        return sum;
    const struct outcome_stats *connections = judged->outcomes[ARRIVAL_CONNECTION];
    for (int kind = 0; kind < ARRIVAL_KINDS; kind++)
        if (judged->outcomes[kind])
            add(&sum, judged->outcomes[kind]);
    sum.kind = connections ? "connections" : "requests";
    sum.seconds = sum.seconds > 0 ? sum.seconds : whole->elapsed;
    if (sum.attempted == whole->sent.packets)
        sum.rate_unit = connections ? "cps" : "requests/s";
    sum.client_behind = whole->client_behind;
    if (!connections)
        return sum;
    keep_slower(&sum.connect_time, &connections->connect_time);
    sum.own_backlog = whole->own_backlog;
    sum.own_stall = whole->own_stall;
    sum.own_failures += whole->served ? whole->served->failures[FAILURE_NO_MEMORY] : 0;
    for (size_t i = 0; i < whole->outputs.count; i++)
        sum.unsent_frames += whole->outputs.items[i].drops[REFUSAL_QUEUE_FULL];
    return sum;
}

bool trial_outcomes_were_backlogged(const struct trial_outcomes *outcomes)
{
    return outcomes->own_backlog > MOST_OWN_BACKLOG * outcomes->seconds;
}

bool trial_outcomes_client_explains(const struct trial_outcomes *outcomes,
                                    const struct check *check)
{
    bool was_saturated = outcomes->client_behind.time > MOST_OWN_BACKLOG * outcomes->seconds;
    enum metric metric = metric_find(check->metric);
    if (metric == METRIC_LATENCY)
        return check_is_late_by_client(check, outcomes->client_behind, outcomes->seconds);
    const uint64_t *failures = outcomes->failures;
    uint64_t delayed =
        failures[FAILURE_BACKLOG] + failures[FAILURE_TIMEOUT] + failures[FAILURE_CONNECT_TIMEOUT];
    return metric == METRIC_FAILURES && was_saturated && delayed > 0 &&
           (double)(outcomes->failed - delayed) <=
               check->limit * (double)(outcomes->completed + outcomes->failed);
}

json_t *trial_outcomes_describe(const struct trial_outcomes *outcomes)
{
    return json_pack("{sI sI sI so sI so so}", "attempted", (json_int_t)outcomes->attempted,
                     "completed", (json_int_t)outcomes->completed, "failed",
                     (json_int_t)outcomes->failed, "failures",
                     stats_to_json(failure_rows, outcomes->failures), "retransmissions",
                     (json_int_t)outcomes->retransmissions, "connect_time",
                     json_figure(outcomes->connect_time.p99), "response_time",
                     json_figure(outcomes->response_time.p99));
}
