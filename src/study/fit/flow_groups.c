#include "study/fit/flow_groups.h"

#include <stdlib.h>

#include "study/cluster/flow_features.h"
#include "study/cluster/partition.h"
#include "study/cluster/suggestion.h"
#include "util/memory.h"

#define KINDS ((size_t)CARRIERS * DSCPS * 2)
#define RTP_TYPES 128

/* Classes whose centres are nearer than this, in logarithms, are one class and its noise. */
#define LEAST_SEPARATION 0.5

/* Fewer packets than this cannot show that a class has a model of its own. */
#define PACKETS_PER_CLASS 100

/* What chance may do to the logarithm of a lasting flow's rate before its timing counts less. */
#define HARMLESS_NOISE 0.04
#define CALL_TIMING_WEIGHT 0.02 /* how much a caller talks is chance */

/* The flows of one protocol and DSCP. */
struct kind {
    struct flow_group all;
    struct points points;
    size_t classes;
    double inertia, next_inertia; /* the sum of squares within its classes, and with one more */
};

/* A call that hardly spoke is too short to be known as RTP by itself, but not beside others. */
static uint32_t *kinds_of_flows(const struct flow_table *flows)
{
    uint32_t *kinds = must_allocate(flows->count, sizeof *kinds);
    bool has_calls[DSCPS][RTP_TYPES] = {0};
    for (size_t i = 0; i < flows->count; i++)
        has_calls[flows->at[i].dscp][flows->at[i].rtp_type] |= flow_is_rtp(&flows->at[i]);
    for (size_t i = 0; i < flows->count; i++) {
        const struct traced_flow *flow = &flows->at[i];
        struct framing framing = framing_of_flow(flow);
        if (flow->rtp_source && flow->rtp_steps + 1 >= flow->packets &&
            has_calls[flow->dscp][flow->rtp_type])
            framing.carrier = CARRIER_RTP;
        kinds[i] = ((uint32_t)framing.carrier * DSCPS + framing.dscp) * 2 + framing.is_ipv6;
    }
    return kinds;
}

/* Those with this label and a packet. A group with no list stands for the whole table. */
static struct flow_group gather(const struct flow_table *table, const struct flow_group *among,
                                const uint32_t *labels, size_t label)
{
    struct flow_group group = {.framing = among->framing};
    size_t capacity = 0;
    for (size_t i = 0; i < among->count; i++) {
        size_t flow = among->flows ? among->flows[i] : i;
        if (labels[i] != label || table->at[flow].packets == 0)
            continue;
        group.flows = must_reserve(group.flows, &capacity, group.count + 1, sizeof *group.flows);
        group.flows[group.count++] = flow;
        group.packets += table->at[flow].packets;
        group.bytes += table->at[flow].bytes;
    }
    return group;
}

/* The logarithms are not standardised, which would blow up the noise among like flows. */
static struct points log_features(const struct workload *workload)
{
    struct points points = flow_features(workload);
    for (size_t row = 0; row < points.rows; row++)
        for (size_t i = 0; i < FLOW_FEATURES; i++)
            points_row(points, row)[i] =
                log(fmax(points_row(points, row)[i] + flow_feature_log_offsets[i], 1e-9));
    return points;
}

/* For each flow, its packets in the capture's first half less those in the second. */
static struct sample half_differences(const struct workload *workload)
{
    struct sample differences = sample_make(workload->flows.count);
    for (size_t i = 0; i < workload->times.count; i++)
        differences.at[workload->flow_of[i]] +=
            2 * workload->times.at[i] < workload_duration(workload) ? 1 : -1;
    return differences;
}

/* Lasting flows that differ from each other no more than each does from itself are alike. */
static void downweight_noisy_timing(const struct workload *workload, struct sample differences,
                                    struct kind *kind)
{
    const struct flow_group *all = &kind->all;
    double squares = 0, weight = 1;
    for (size_t i = 0; i < all->count; i++)
        squares += pow(
            differences.at[all->flows[i]] / (double)workload->flows.at[all->flows[i]].packets, 2);
    if (all->framing.carrier == CARRIER_RTP)
        weight = CALL_TIMING_WEIGHT;
    else if (squares > 0 && group_copies(workload, all) == all->count)
        weight = fmin(1, HARMLESS_NOISE / sqrt(squares / (double)all->count));
    for (size_t row = 0; row < all->count; row++)
        for (size_t i = 0; i < FLOW_FEATURES; i++)
            if (i != FEATURE_MEAN_SIZE && i != FEATURE_SIZE_CV)
                points_row(kind->points, row)[i] *= weight;
}

struct shape {
    double inertia;
    double separation; /* of the nearest two centres */
};

static struct shape shape_of(struct points points, size_t classes, uint64_t seed)
{
    struct shape shape = {0, INFINITY};
    struct partition partition =
        kmeans(points, classes < points.rows ? classes : points.rows, DISTANCE_EUCLIDEAN, seed);
    struct points centres = partition_centres(partition, points);
    for (size_t row = 0; row < points.rows; row++)
        shape.inertia +=
            pow(distance_between(DISTANCE_EUCLIDEAN, points_row(points, row),
                                 points_row(centres, partition.labels[row]), points.columns),
                2);
    for (size_t i = 0; i < centres.rows; i++)
        for (size_t j = 0; j < i; j++)
            shape.separation =
                fmin(shape.separation, points_distance(centres, DISTANCE_EUCLIDEAN, i, j));
    points_free(&centres);
    partition_free(&partition);
    return shape;
}

/* Too few flows give no suggestion, but busy ones are known well enough to be told apart. */
static size_t clear_classes(const struct kind *kind, uint64_t seed)
{
    size_t most = kind->all.packets / PACKETS_PER_CLASS, rows = kind->points.rows;
    bool are_few_and_busy = rows <= 4 && kind->all.packets >= 10 * PACKETS_PER_CLASS * rows;
    size_t classes = rows < 2 || most < 2 ? 1
                     : are_few_and_busy
                         ? rows
                         : suggest_classes(kind->points, NULL, DISTANCE_EUCLIDEAN, seed).classes;
    while (classes > 1 &&
           (classes > most || shape_of(kind->points, classes, seed).separation < LEAST_SEPARATION))
        classes--;
    return classes;
}

/* Each further class goes where it takes away the most inertia. */
static void share_classes(struct kind *kinds, size_t count, size_t wanted, uint64_t seed)
{
    for (size_t i = 0; i < count; i++) {
        kinds[i].classes = 1;
        kinds[i].inertia = shape_of(kinds[i].points, 1, seed).inertia;
        kinds[i].next_inertia = shape_of(kinds[i].points, 2, seed).inertia;
    }
    for (size_t given = count; given < wanted; given++) {
        struct kind *best = NULL;
        for (struct kind *kind = kinds; kind < kinds + count; kind++)
            if (kind->classes < kind->points.rows && kind->inertia > 0 &&
                (!best || kind->inertia - kind->next_inertia > best->inertia - best->next_inertia))
                best = kind;
        if (!best)
            return;
        best->inertia = best->next_inertia;
        best->next_inertia = shape_of(best->points, ++best->classes + 1, seed).inertia;
    }
}

static size_t list_kinds(const struct workload *workload, struct kind *kinds)
{
    uint32_t *labels = kinds_of_flows(&workload->flows);
    struct points points = log_features(workload);
    size_t count = 0;
    for (size_t label = 0; label < KINDS; label++) {
        struct flow_group every = {
            {(enum carrier)(label / 2 / DSCPS), (uint8_t)(label / 2 % DSCPS), label % 2, false},
            .count = workload->flows.count};
        struct flow_group all = gather(&workload->flows, &every, labels, label);
        if (all.count > 0)
            kinds[count++] =
                (struct kind){.all = all, .points = points_select(points, all.flows, all.count)};
    }
    struct sample differences = half_differences(workload);
    for (size_t i = 0; i < count; i++)
        downweight_noisy_timing(workload, differences, &kinds[i]);
    sample_free(&differences);
    points_free(&points);
    free(labels);
    return count;
}

static int by_packets(const void *one, const void *other)
{
    const struct flow_group *a = one, *b = other;
    if (a->packets != b->packets)
        return a->packets > b->packets ? -1 : 1;
    return (a->flows[0] > b->flows[0]) - (a->flows[0] < b->flows[0]);
}

struct flow_groups flow_groups_find(const struct workload *workload, size_t wanted, uint64_t seed)
{
    struct kind *kinds = must_allocate(KINDS, sizeof *kinds);
    struct flow_groups groups = {0};
    size_t count = list_kinds(workload, kinds), capacity = 0;
    if (wanted)
        share_classes(kinds, count, wanted, seed);
    for (struct kind *kind = kinds; kind < kinds + count; kind++) {
        struct partition partition =
            kmeans(kind->points, wanted ? kind->classes : clear_classes(kind, seed),
                   DISTANCE_EUCLIDEAN, seed);
        groups.at =
            must_reserve(groups.at, &capacity, groups.count + partition.classes, sizeof *groups.at);
        for (size_t label = 0; label < partition.classes; label++)
            groups.at[groups.count++] =
                gather(&workload->flows, &kind->all, partition.labels, label);
        partition_free(&partition);
        points_free(&kind->points);
        free(kind->all.flows);
    }
    free(kinds);
    if (groups.count > 1)
        qsort(groups.at, groups.count, sizeof *groups.at, by_packets);
    return groups;
}

void flow_groups_free(struct flow_groups *groups)
{
    for (size_t i = 0; i < groups->count; i++)
        free(groups->at[i].flows);
    free(groups->at);
}
