/* The steps of an analysis. What one cannot give is null, with the reason in `notes`. */
#pragma once

#include "study/describe/analysis.h"
#include "study/stats/drift.h"
#include "study/stats/hurst.h"
#include "study/stats/poisson_test.h"

#define POISSON_LEVEL 0.05

/* The gaps, sizes or values. A figure that they cannot give is NAN. */
struct variable {
    const char *name; /* its member of the report */
    struct sample sample, sorted;
    struct moments moments;
    double median, near_median;
    double lag_1, lag_2, independence_p;
    size_t outliers;
    bool has_heavy_tail;
};

/* Each step adds its members to the report, and keeps here what the summary rests on. */
struct analysis {
    const struct workload *workload;
    const struct analysis_options *options;
    json_t *report, *notes;

    struct variable main, sizes;
    size_t left_out;
    double rank_before, rank_after; /* a size's correlation with those gaps, or NAN */
    bool needs_flows, has_heavy_flows;
    double last_scale, last_dispersion; /* in the longest windows, or NAN */
    struct poisson_test poisson;        /* NAN where there was no test */
    struct hurst hurst;
    struct drift drift;
    size_t abnormal_periods;
};

/* These fill in a variable that has its name and its samples, and give its members. */
json_t *analysis_variable(const struct analysis *analysis, struct variable *variable);
json_t *analysis_tail(struct variable *variable, json_t *notes);

/* Feitelson's measures. null if a value is negative, or all are 0. */
json_t *analysis_mass_disparity(struct sample sorted);

json_t *analysis_dependence(struct analysis *analysis);
void analysis_add_flows(struct analysis *analysis);
void analysis_add_flow_sizes(struct analysis *analysis);
void analysis_add_bytes(struct analysis *analysis); /* to the list of dispersions */
void analysis_add_arrivals(struct analysis *analysis);
void analysis_add_hurst(struct analysis *analysis);
void analysis_add_summary(struct analysis *analysis);
