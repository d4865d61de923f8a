#include "study/fit/arrivals/calls.h"

#include <math.h>
#include <stdlib.h>

#include "util/memory.h"
#include "util/units.h"

#define NO_CALL UINT32_MAX
#define LEAST_IN_CALLS 0.9 /* of the packets */
#define LEAST_CALL 5       /* packets */
#define LEAST_MEAN_SPURT 5 /* packets */
#define MOST_CROWDED 0.05  /* of the packets, that come too soon after another of their call */
#define LEAST_INTERVAL 0.00495
#define MOST_INTERVAL 0.202
#define GRID (10 * MILLISECOND) /* it divides every usual interval */

/* Each packet's call, as a number below `count`, or NO_CALL. */
struct labels {
    uint32_t *of;
    size_t count;
};

static void label_by_flow(const struct workload *workload, struct labels *labels)
{
    const struct flow_table *flows = &workload->flows;
    bool has_rtp = false;
    for (size_t i = 0; i < flows->count; i++)
        has_rtp |= flow_is_rtp(&flows->at[i]);
    labels->count = workload->flow_of ? flows->count : 1;
    for (size_t i = 0; workload->flow_of && i < workload->times.count; i++) {
        const struct traced_flow *flow = &flows->at[workload->flow_of[i]];
        bool is_call = has_rtp ? flow_is_rtp(flow) : flow->packets >= LEAST_CALL;
        labels->of[i] = is_call ? workload->flow_of[i] : NO_CALL;
    }
}

/* Without jitter, each call keeps to one place on the grid. */
static bool label_by_phase(struct sample times, struct labels *labels)
{
    struct sample phases = sample_make(times.count);
    for (size_t i = 0; i < times.count; i++)
        phases.at[i] = (double)(nanos_from_seconds(times.at[i]) % GRID);
    struct sample distinct = sample_sorted(phases);
    labels->count = 1;
    for (size_t i = 1; i < times.count; i++)
        if (distinct.at[i] != distinct.at[i - 1])
            distinct.at[labels->count++] = distinct.at[i];
    distinct.count = labels->count;
    bool repeats = labels->count * LEAST_CALL <= times.count;
    for (size_t i = 0; repeats && i < times.count; i++)
        labels->of[i] = (uint32_t)sorted_count_below(distinct, phases.at[i]);
    sample_free(&phases);
    sample_free(&distinct);
    return repeats;
}

/* Sorts the times by call, and then turns them into gaps. */
static struct calls gather(struct sample times, const struct labels *labels)
{
    size_t *next = must_allocate(labels->count + 1, sizeof *next);
    for (size_t i = 0; i < times.count; i++)
        if (labels->of[i] != NO_CALL)
            next[labels->of[i] + 1]++;
    for (size_t label = 0; label < labels->count; label++)
        next[label + 1] += next[label];
    struct calls calls = {.packets = next[labels->count],
                          .gaps = sample_make(next[labels->count]),
                          .first = sample_make(labels->count),
                          .last = sample_make(labels->count)};
    double *at = calls.gaps.at;
    for (size_t i = 0; i < times.count; i++)
        if (labels->of[i] != NO_CALL)
            at[next[labels->of[i]]++] = times.at[i];
    for (size_t label = 0, first = 0; label < labels->count; first = next[label++]) {
        if (next[label] == first)
            continue;
        calls.first.at[calls.count] = at[first];
        calls.last.at[calls.count++] = at[next[label] - 1];
        for (size_t i = first; i < next[label]; i++)
            at[i] = i + 1 < next[label] ? nearbyint((at[i + 1] - at[i]) * 1e9) / 1e9 : NAN;
    }
    calls.first.count = calls.last.count = calls.count;
    free(next);
    return calls;
}

static bool find_interval(struct calls *calls, double step)
{
    struct sample gaps = sample_room(calls->gaps.count);
    for (size_t i = 0; i < calls->gaps.count; i++)
        if (!isnan(calls->gaps.at[i]))
            gaps.at[gaps.count++] = calls->gaps.at[i];
    /* A silence lacks at least one packet. */
    bool found = gaps.count > 0 && pace_find(gaps, step, 0.5, &calls->pace);
    double crowded = 0;
    for (size_t i = 0; found && i < gaps.count; i++)
        crowded += gaps.at[i] < calls->pace.gap / 2;
    sample_free(&gaps);
    return found && crowded <= MOST_CROWDED * (double)calls->packets;
}

static bool check(const struct workload *workload, struct calls *calls, struct error *error)
{
    double share = (double)calls->packets / (double)workload->times.count;
    if (share < LEAST_IN_CALLS)
        return fail_input(error,
                          "only %.0f%% of the packets are in flows that could be calls; pick the "
                          "calls out with a filter, or try --model classes",
                          floor(100 * share));
    if (!find_interval(calls, workload->resolution) ||
        calls->packets < LEAST_MEAN_SPURT * (calls->pace.silences + calls->count))
        return fail_input(error, "the packets do not come in talkspurts at a steady interval; for "
                                 "several calls give a capture, where each is a flow, or else try "
                                 "--model mmpp or map");
    return (calls->pace.gap >= LEAST_INTERVAL && calls->pace.gap <= MOST_INTERVAL) ||
           fail_input(error,
                      "the packets come every %s, and those of a call every 5 to 200 ms; try "
                      "--model onoff or cbr",
                      phrase_time(calls->pace.gap).text);
}

bool calls_find(const struct workload *workload, struct calls *calls, struct error *error)
{
    struct labels labels = {must_allocate(workload->times.count, sizeof *labels.of), 0};
    label_by_flow(workload, &labels);
    *calls = gather(workload->times, &labels);
    calls->found_by = workload->flow_of ? "flow" : "table";
    bool found = check(workload, calls, error);
    if (!found && label_by_phase(workload->times, &labels)) {
        struct error unused;
        calls_free(calls);
        *calls = gather(workload->times, &labels);
        calls->found_by = "grid";
        /* Any even pace, or any coarse clock, also puts packets on a grid. */
        found = check(workload, calls, &unused) && calls->pace.silences > 0 &&
                (double)calls->count * workload->resolution < nanos_to_seconds(GRID) / 4;
    }
    free(labels.of);
    if (!found)
        calls_free(calls);
    return found;
}

void calls_free(struct calls *calls)
{
    sample_free(&calls->gaps);
    sample_free(&calls->first);
    sample_free(&calls->last);
}
