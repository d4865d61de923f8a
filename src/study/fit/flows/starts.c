/* When a class's connections open, and how many at once. */
#include <math.h>

#include "report/report.h"
#include "study/fit/arrivals/bins.h"
#include "study/fit/flows/flow_class.h"
#include "study/fit/indicators.h"
#include "util/json_build.h"

#define PROFILE_GRID 1000 /* so that a step's edge is no flow's own time */
#define FEW_GROUPS 12
#define FEW_GROUPS_JITTER 0.25

size_t class_group_end(struct flow_class class, size_t first, double window)
{
    size_t end = first + 1;
    while (end < class.count &&
           class.members[end]->flow->first - class.members[first]->flow->first <= window)
        end++;
    return end;
}

static json_t *renewal(json_t *gap)
{
    return json_pack("{ss so}", "model", "renewal", "gap", gap);
}

/* Where groups come in crowds of their own, independent gaps would lose those. */
static json_t *fit_crowds(const struct flow_study *study, const struct workload *starts)
{
    struct error unused;
    struct fit_request request = {starts, 2, study->request->seed,
                                  .deadline = study->request->deadline};
    struct fitted fitted = {json_object(), json_object(), json_array()};
    mmpp_fitter.fit(&request, &fitted, &unused);
    json_t *arrivals = json_incref(json_object_get(fitted.source, "arrivals"));
    json_decref(fitted.source);
    json_decref(fitted.details);
    json_decref(fitted.notes);
    return arrivals;
}

static json_t *fit_arrivals(const struct flow_study *study, const struct workload *starts,
                            bool has_profile)
{
    double count = (double)starts->gaps.count, mean = study->duration / count;
    /* So few gaps show no shape, and a run should have as many of these rare groups. */
    if (count < FEW_GROUPS)
        return renewal(json_pack("{ss so so}", "dist", "uniform", "low",
                                 json_rounded((1 - FEW_GROUPS_JITTER) * mean, 6), "high",
                                 json_rounded((1 + FEW_GROUPS_JITTER) * mean, 6)));
    json_t *arrivals = !has_profile && starts->gaps.count >= mmpp_fitter.least_gaps &&
                               indicators_of(starts).is_clustered
                           ? fit_crowds(study, starts)
                           : NULL;
    if (arrivals)
        return arrivals;
    /* The first gap is the trace's two ends, where a capture is often still starting or draining.
     */
    struct sample inner = sample_last(starts->gaps, starts->gaps.count - 1);
    if (has_profile || fabs(log(sample_moments(inner).scv)) < 3 / sqrt(count))
        return json_pack("{ss so}", "model", "poisson", "rate", json_rounded(1 / mean, 6));
    struct sample sorted = sample_sorted(starts->gaps);
    arrivals = renewal(bins_fit(sorted, starts->resolution));
    sample_free(&sorted);
    return arrivals;
}

void class_add_arrivals(const struct flow_study *study, struct flow_class class, double window,
                        json_t *source)
{
    struct sample times = sample_room(class.count), batches = sample_room(class.count);
    for (size_t first = 0, end; first < class.count; first = end) {
        end = class_group_end(class, first, window);
        times.at[times.count++] = class.members[first]->flow->first;
        batches.at[batches.count++] = fmin((double)(end - first), LIMIT_BATCH);
    }
    struct workload starts =
        workload_in_a_circle(times, study->duration, study->request->workload->resolution);
    report_set(source, "arrivals",
               fit_arrivals(study, &starts, json_object_get(source, "profile")));
    sample_sort(&batches);
    if (batches.at[batches.count - 1] > 1)
        report_set(source, "batch", bins_fit(batches, 1));
    sample_free(&batches);
    workload_free(&starts);
}

/* Each step holds an equal share of the starts, which count half by number and half by bytes. */
json_t *start_profile(const struct flow_study *study, size_t steps)
{
    double weights[PROFILE_GRID] = {0}, bytes = 1, cell = study->duration / PROFILE_GRID;
    const struct conversation *flows = study->flows.at, *end = flows + study->flows.count;
    for (const struct conversation *flow = flows; flow < end; flow++)
        bytes += conversation_bytes(flow);
    for (const struct conversation *flow = flows; flow < end; flow++)
        weights[(size_t)fmin(flow->first / cell, PROFILE_GRID - 1)] +=
            1 / (double)study->flows.count + conversation_bytes(flow) / bytes;
    normalise(weights, PROFILE_GRID);
    json_t *points = json_array();
    double share = 1 / (double)steps;
    for (size_t first = 0, last; first < PROFILE_GRID; first = last) {
        double held = weights[first];
        for (last = first + 1; last < PROFILE_GRID && held + weights[last] <= share; last++)
            held += weights[last];
        json_array_append_new(
            points, json_pack("[oo]", json_rounded((double)first * cell, 6),
                              json_rounded(held * PROFILE_GRID / (double)(last - first), 4)));
    }
    return json_pack("{so so}", "period", json_rounded(study->duration, 6), "points", points);
}
