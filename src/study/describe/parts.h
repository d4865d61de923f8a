/* The members of an analysis. What one cannot give is null, with the reason in `notes`. */
#pragma once

#include "study/describe/analysis.h"

/* `gaps`, `sizes` or `values`, which `what` names. */
json_t *analysis_variable(struct sample sample, struct sample sorted, const char *what,
                          const struct analysis_options *options, json_t *notes);

json_t *analysis_dependence(const struct workload *workload, struct sample sorted_gaps);

/* Adds `flows` and `protocols`. */
void analysis_add_flows(json_t *report, const struct workload *workload);

json_t *analysis_dispersion(const struct workload *workload);
json_t *analysis_poisson(const struct workload *workload, json_t *notes);
json_t *analysis_time_scales(const struct workload *workload);

/* Adds `trend`, `cycles` and `abnormal_periods`. */
void analysis_add_stability(json_t *report, const struct workload *workload, json_t *notes);

/* Adds `summary` and `suggestion`, from the other members. */
void analysis_add_summary(json_t *report);
