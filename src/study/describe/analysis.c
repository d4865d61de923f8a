#include "study/describe/analysis.h"

#include <math.h>

#include "study/describe/parts.h"
#include "study/fit/distributions/distribution.h"
#include "study/stats/outliers.h"
#include "study/stats/workload.h"
#include "util/limits.h"
#include "util/progress_bar.h"
#include "util/units.h"

static json_t *add_variable(struct analysis *analysis, struct variable *variable)
{
    variable->sorted = sample_sorted(variable->sample);
    json_t *member = analysis_variable(analysis, variable);
    json_object_set_new(analysis->report, variable->name, member);
    return member;
}

/* It is the slowest part, and only the page shows it. */
static void add_fit(const struct analysis *analysis, json_t *variable, struct sample sample,
                    enum dimension dimension)
{
    struct distribution_options options = {.dimension = dimension, .with_pictures = true};
    struct error error;
    if (!analysis->options->with_pictures)
        return;
    json_t *fit = fit_distribution(sample, &options, &error);
    if (fit)
        json_object_set_new(variable, "fit", fit);
    else
        json_add_sentence(analysis->notes, "No distribution is drawn: %s.", error.text);
}

static void add_totals(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    json_t *report = analysis->report;
    json_object_set_new(report, "packets", json_integer((json_int_t)workload->times.count));
    if (workload->log.kind != LOG_NONE)
        json_object_set_new(report, "skipped", json_integer((json_int_t)workload->log.skipped));
    if (!workload_has_times(workload))
        return;
    WITH_FIGURES(report, {"duration", workload_duration(workload)},
                 {"resolution", workload->resolution}, {"pps", 1 / workload_mean_gap(workload)});
    if (workload->log.is_cut)
        json_add_sentence(analysis->notes,
                          "The compressed stream ends early, so the rest of the log is lost.");
    if (workload->log.lacks_bytes)
        WITH_FIGURES(report, {"bytes", NAN}, {"bps", NAN});
    if (workload->sizes.count == 0)
        return;
    double size = sample_mean(workload->sizes);
    json_object_set_new(report, "bytes",
                        json_integer(llround(size * (double)workload->sizes.count)));
    json_set_figure(report, "bps", 8 * size / workload_mean_gap(workload));
}

static void add_main_variable(struct analysis *analysis)
{
    struct variable *variable = &analysis->main;
    add_fit(analysis, add_variable(analysis, variable), variable->sample,
            workload_has_times(analysis->workload) ? DIMENSION_TIME : DIMENSION_NONE);
    json_object_set_new(analysis->report, "tail", analysis_tail(variable, analysis->notes));
}

static void add_sizes(struct analysis *analysis)
{
    struct variable *sizes = &analysis->sizes;
    if (sizes->sample.count == 0)
        return;
    json_t *member = add_variable(analysis, sizes);
    if (sizes->moments.least < sizes->moments.most)
        json_object_set_new(member, "tail", analysis_tail(sizes, analysis->notes));
    sample_free(&sizes->sorted);
    add_fit(analysis, member, sizes->sample, DIMENSION_SIZE);
    json_object_set_new(analysis->report, "dependence", analysis_dependence(analysis));
    if (analysis->workload->flow_of)
        analysis_add_flows(analysis);
}

static void add_drift(struct analysis *analysis)
{
    bool has_times = workload_has_times(analysis->workload);
    struct drift drift = analysis->drift = drift_find(analysis->workload);
    json_t *trend = json_null(), *cycles = json_array();
    if (drift.is_known)
        trend = WITH_FIGURES(json_pack("{sb}", "found", drift.trend.is_found),
                             {"first", drift.trend.first}, {"last", drift.trend.last},
                             {"p", drift.trend.p});
    else
        json_add_sentence(analysis->notes, "Trends and cycles need at least %d %s.",
                          has_times ? 3 * TREND_LEAST_COUNT : TREND_LEAST_COUNT,
                          has_times ? "packets at different times" : "values");
    for (const struct cycle *each = drift.cycles; each < drift.cycles + drift.cycle_count; each++)
        json_array_append_new(cycles, FIGURES({"period", each->period},
                                              {"amplitude", each->amplitude}, {"p", each->p}));
    json_object_set_new(analysis->report, "trend", trend);
    json_object_set_new(analysis->report, "cycles", cycles);
    if (!has_times)
        return;
    struct abnormal_period periods[MOST_ABNORMAL_PERIODS];
    json_t *list = json_array();
    analysis->abnormal_periods = abnormal_periods_find(analysis->workload, periods);
    for (const struct abnormal_period *each = periods; each < periods + analysis->abnormal_periods;
         each++)
        json_array_append_new(list, FIGURES({"from", each->from}, {"until", each->until},
                                            {"pps", each->rate}, {"usual_pps", each->usual_rate}));
    json_object_set_new(analysis->report, "abnormal_periods", list);
}

static bool check_bin(const struct workload *workload, double bin, struct error *error)
{
    double duration = workload_duration(workload);
    if (bin > 0 && !workload_has_times(workload))
        return fail_input(error, "%s has values and no times; drop --bin", workload->name);
    return bin == 0 || duration / bin <= LIMIT_BINS ||
           fail_input(error, "--bin: %s would have over %s bins; give at least %s", workload->name,
                      phrase_count(LIMIT_BINS).text,
                      phrase_time(next_round_scale(duration / LIMIT_BINS)).text);
}

json_t *analysis_of(struct workload *workload, const struct analysis_options *options,
                    struct error *error)
{
    static void (*const steps[])(struct analysis *) = {
        add_totals,         add_main_variable,       add_sizes,          analysis_add_arrivals,
        analysis_add_bytes, analysis_add_flow_sizes, analysis_add_hurst, add_drift};
    if (!check_bin(workload, options->bin, error))
        return NULL;
    json_t *report = json_pack("{so}", "input", json_printable(workload->name));
    size_t left_out = options->drops_outliers ? workload_drop_outliers(workload) : 0;
    if (options->drops_outliers)
        json_object_set_new(report, "left_out", json_integer((json_int_t)left_out));
    bool has_times = workload_has_times(workload);
    struct analysis analysis = {
        workload,
        options,
        report,
        json_array(),
        .main = {.name = has_times ? "gaps" : "values",
                 .sample = has_times ? workload->gaps : workload->values},
        .sizes = {.name = "sizes", .sample = workload->sizes, .moments.mean = NAN},
        .left_out = left_out,
        .rank_before = NAN,
        .rank_after = NAN,
        .last_scale = NAN,
        .last_dispersion = NAN,
        .poisson = {.exponential.statistic = NAN, .p = NAN}};
    size_t count = LENGTH(steps);
    for (size_t i = 0; i < count; i++) {
        progress_bar_show("Analysing", (double)i / (double)count);
        steps[i](&analysis);
    }
    progress_bar_hide();
    sample_free(&analysis.main.sorted);
    json_object_set_new(report, "notes", analysis.notes);
    analysis_add_summary(&analysis);
    return report;
}
