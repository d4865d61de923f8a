/* A class's packets, as workloads for workload_free(). */
#include "study/fit/flow_groups.h"

#include <math.h>
#include <stdlib.h>

#include "util/memory.h"

/* Flows last if on average they cover this much of the capture. */
#define LASTING 0.75

#define STEADY_PACKETS 20
#define MOST_COPIES_ASKED 256 /* whether they are free, for each flow */

/* Were its packets scattered over the whole capture, the ends would hide about this much. */
static double hidden_time(const struct workload *workload, const struct traced_flow *flow)
{
    double span = flow->last - flow->first;
    double usual = flow->packets > 1 ? 2 * span / (double)(flow->packets - 1) : 0;
    return fmin(usual, workload_duration(workload) - span);
}

size_t group_copies(const struct workload *workload, const struct flow_group *group)
{
    double seen = 0, hidden = 0, duration = workload_duration(workload);
    for (size_t i = 0; i < group->count; i++) {
        const struct traced_flow *flow = &workload->flows.at[group->flows[i]];
        seen += flow->last - flow->first;
        hidden += hidden_time(workload, flow);
    }
    if (seen + hidden >= LASTING * duration * (double)group->count)
        return group->count;
    return (size_t)fmax(1, round(seen / duration));
}

/* Each flow's place in the group plus 1, or 0. The caller frees the list. */
static uint32_t *places_in(const struct workload *workload, const struct flow_group *group)
{
    uint32_t *places = must_allocate(workload->flows.count, sizeof *places);
    for (size_t i = 0; i < group->count; i++)
        places[group->flows[i]] = (uint32_t)i + 1;
    return places;
}

static struct workload make_room(const struct workload *workload, const struct flow_group *group)
{
    return (struct workload){.name = workload->name,
                             .times = sample_make(group->packets),
                             .sizes = sample_make(group->packets),
                             .resolution = workload->resolution};
}

static void wrap_around(struct workload *part, double duration)
{
    part->gaps = workload_in_a_circle(part->times, duration, part->resolution).gaps;
}

struct workload group_together(const struct workload *workload, const struct flow_group *group)
{
    struct workload part = make_room(workload, group);
    uint32_t *places = places_in(workload, group);
    part.flow_of = must_allocate(group->packets, sizeof *part.flow_of);
    for (size_t i = 0, taken = 0; i < workload->times.count; i++) {
        if (!places[workload->flow_of[i]])
            continue;
        part.times.at[taken] = workload->times.at[i];
        part.sizes.at[taken] = workload->sizes.at[i];
        part.flow_of[taken++] = places[workload->flow_of[i]] - 1;
    }
    free(places);
    double shift = workload_duration(workload) - workload_duration(&part);
    wrap_around(&part, workload_duration(workload));
    part.flows.at = must_allocate(group->count, sizeof *part.flows.at);
    part.flows.count = part.flows.capacity = group->count;
    for (size_t i = 0; i < group->count; i++) {
        part.flows.at[i] = workload->flows.at[group->flows[i]];
        part.flows.at[i].first += shift;
        part.flows.at[i].last += shift;
    }
    return part;
}

/* Each flow goes to the copy that is free first. `starts` counts the packets before each copy's. */
static size_t *assign_flows(const struct workload *workload, const struct flow_group *group,
                            size_t copies, size_t *starts)
{
    size_t *copy_of = must_allocate(group->count, sizeof *copy_of);
    double *busy_until = must_allocate(copies, sizeof *busy_until);
    for (size_t i = 0; i < group->count; i++) {
        const struct traced_flow *flow = &workload->flows.at[group->flows[i]];
        size_t copy = i % copies;
        for (size_t step = 1; i >= copies && step < copies && step <= MOST_COPIES_ASKED; step++)
            if (busy_until[(i + step) % copies] < busy_until[copy])
                copy = (i + step) % copies;
        busy_until[copy] = fmax(busy_until[copy], flow->last);
        copy_of[i] = copy;
        starts[copy + 1] += flow->packets;
    }
    for (size_t copy = 0; copy < copies; copy++)
        starts[copy + 1] += starts[copy];
    free(busy_until);
    return copy_of;
}

/* Where two steady flows meet, the gap is only the difference of their phases. */
static void smooth_joins(struct workload *part, const size_t *ends, size_t copies)
{
    double mean = workload_mean_gap(part), time = 0, *gaps = part->gaps.at;
    for (size_t copy = 0, start = 0; copy < copies; start = ends[copy++])
        if (ends[copy] - start >= STEADY_PACKETS && gaps[start] <= 2.5 * mean)
            gaps[start] = gaps[start + 1];
    for (size_t i = 0; i < part->gaps.count; i++) {
        time += gaps[i];
        part->times.at[i] = time;
    }
}

struct workload group_end_to_end(const struct workload *workload, const struct flow_group *group,
                                 size_t copies)
{
    struct workload part = make_room(workload, group);
    double duration = workload_duration(workload);
    size_t *next = must_allocate(copies + 1, sizeof *next);
    size_t *copy_of = assign_flows(workload, group, copies, next);
    uint32_t *places = places_in(workload, group);
    for (size_t i = 0; i < workload->times.count; i++) {
        if (!places[workload->flow_of[i]])
            continue;
        size_t copy = copy_of[places[workload->flow_of[i]] - 1];
        part.times.at[next[copy]] = (double)copy * duration + workload->times.at[i];
        part.sizes.at[next[copy]++] = workload->sizes.at[i];
    }
    wrap_around(&part, (double)copies * duration);
    if (copies == group->count)
        smooth_joins(&part, next, copies);
    free(places);
    free(copy_of);
    free(next);
    return part;
}
