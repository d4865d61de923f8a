/* The bytes over time and the flows' sizes, described as the packets are. */
#include <math.h>

#include "report/figure.h"
#include "study/describe/parts.h"
#include "study/stats/conversations.h"

#define LEAST_FLOWS 10

/* Poisson packets of independent sizes give 1, as they do for the index of their count. */
static double byte_dispersion(const struct workload *workload, double window, struct moments sizes)
{
    double windows = window_of(workload_duration(workload), window);
    double sum = 0, squares = 0, held = 0, current = 0;
    for (size_t i = 0; i < workload->times.count && current < windows; i++) {
        double at = window_of(workload->times.at[i], window);
        if (at != current) {
            sum += held;
            squares += held * held;
            held = 0;
            current = at;
        }
        held += workload->sizes.at[i];
    }
    return (squares / sum - sum / windows) / (sizes.mean + sizes.variance / sizes.mean);
}

void analysis_add_bytes(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    json_t *scales = json_object_get(analysis->report, "dispersion");
    for (size_t i = 0; workload->sizes.count > 0 && i < json_array_size(scales); i++) {
        json_t *row = json_array_get(scales, i);
        json_set_figure(
            row, "byte_index",
            byte_dispersion(workload, figure_number(row, "scale"), analysis->sizes.moments));
    }
}

/* Its notes stay with it, since most are about how few the flows are. */
static bool add_flow_variable(const struct analysis *analysis, const struct conversations *flows,
                              enum flow_quantity quantity, const char *key, const char *name)
{
    if (!workload_measures(analysis->workload, quantity)) {
        json_object_set_new(analysis->report, key, json_null());
        json_add_sentence(analysis->notes, "The log does not give the %s.", name);
        return false;
    }
    struct analysis own = *analysis;
    struct variable variable = {.name = name, .sample = conversations_sample(flows, quantity)};
    own.notes = json_array();
    variable.sorted = sample_sorted(variable.sample);
    json_t *member = analysis_variable(&own, &variable);
    if (variable.moments.least < variable.moments.most)
        json_object_set_new(member, "tail", analysis_tail(&variable, own.notes));
    json_object_set_new(member, "notes", own.notes);
    json_object_set_new(analysis->report, key, member);
    sample_free(&variable.sample);
    sample_free(&variable.sorted);
    return variable.has_heavy_tail;
}

void analysis_add_flow_sizes(struct analysis *analysis)
{
    struct conversations flows = conversations_of(analysis->workload);
    analysis->needs_flows =
        flows.count > 0 && (analysis->workload->log.kind == LOG_OF_FLOWS ||
                            (conversations_need_model(&flows, analysis->workload) &&
                             conversations_top_share(&flows) < FEW_FLOWS_SHARE));
    if (flows.count >= LEAST_FLOWS) {
        analysis->has_heavy_flows =
            add_flow_variable(analysis, &flows, FLOW_BYTES, "flow_bytes", "flows' bytes");
        add_flow_variable(analysis, &flows, FLOW_DURATION, "flow_duration", "flows' durations");
        add_flow_variable(analysis, &flows, FLOW_GAPS, "flow_gaps", "gaps between flows");
    }
    conversations_free(&flows);
}
