#include "study/describe/analysis.h"

#include <math.h>

#include "study/describe/long_memory.h"
#include "study/describe/parts.h"
#include "study/describe/tail.h"
#include "study/fit/distributions/distribution.h"
#include "study/stats/dispersion.h"
#include "study/stats/outliers.h"
#include "util/json_build.h"
#include "util/limits.h"
#include "util/progress_bar.h"
#include "util/units.h"

#define MOST_DEFAULT_BINS (1 << 18)

struct analysis {
    const struct workload *workload;
    const struct analysis_options *options;
    const char *what; /* "gaps" or "values" */
    struct sample main, sorted;
    json_t *report, *notes;
};

/* A round length that gives a few packets a bin, and not too many bins. 0 with no duration. */
static double default_bin(const struct workload *workload)
{
    double duration = workload_duration(workload);
    if (duration <= 0)
        return 0;
    double bin = next_round_scale(fmax(duration / MOST_DEFAULT_BINS, workload_mean_gap(workload)));
    double ticks = bin / workload->resolution;
    return ticks < 1000 ? ceil(ticks - 1e-6) * workload->resolution : bin;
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
    if (!workload_has_times(workload))
        return;
    json_set_figure(report, "duration", workload_duration(workload));
    json_set_figure(report, "resolution", workload->resolution);
    json_set_figure(report, "pps", 1 / workload_mean_gap(workload));
    if (workload->sizes.count == 0)
        return;
    double size = sample_mean(workload->sizes);
    json_object_set_new(report, "bytes",
                        json_integer(llround(size * (double)workload->sizes.count)));
    json_set_figure(report, "bps", 8 * size / workload_mean_gap(workload));
}

static void add_main_variable(struct analysis *analysis)
{
    analysis->sorted = sample_sorted(analysis->main);
    json_object_set_new(analysis->report, analysis->what,
                        analysis_variable(analysis->main, analysis->sorted, analysis->what,
                                          analysis->options, analysis->notes));
    add_fit(analysis, json_object_get(analysis->report, analysis->what), analysis->main,
            workload_has_times(analysis->workload) ? DIMENSION_TIME : DIMENSION_NONE);
    json_object_set_new(analysis->report, "tail",
                        analysis_tail(analysis->sorted, analysis->what, analysis->notes));
}

static void add_sizes(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    if (workload->sizes.count == 0)
        return;
    struct sample sorted = sample_sorted(workload->sizes);
    json_t *sizes =
        analysis_variable(workload->sizes, sorted, "sizes", analysis->options, analysis->notes);
    if (sorted.at[0] < sorted.at[sorted.count - 1])
        json_object_set_new(sizes, "tail", analysis_tail(sorted, "sizes", analysis->notes));
    sample_free(&sorted);
    add_fit(analysis, sizes, workload->sizes, DIMENSION_SIZE);
    json_object_set_new(analysis->report, "sizes", sizes);
    json_object_set_new(analysis->report, "dependence",
                        analysis_dependence(workload, analysis->sorted));
    if (workload->flow_of)
        analysis_add_flows(analysis->report, workload);
}

static void add_arrivals(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    json_t *report = analysis->report;
    if (!workload_has_times(workload)) {
        json_object_set_new(report, "poisson", json_pack("{sn}", "rejected"));
        return;
    }
    json_object_set_new(report, "dispersion", analysis_dispersion(workload));
    json_object_set_new(report, "poisson", analysis_poisson(workload, analysis->notes));
    if (analysis->options->with_pictures)
        json_object_set_new(report, "time_scales", analysis_time_scales(workload));
}

static void add_hurst(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    double bin = analysis->options->bin ? analysis->options->bin : default_bin(workload);
    struct sample counts = bin > 0 ? workload_counts(workload, bin, false) : (struct sample){0};
    json_object_set_new(analysis->report, "hurst",
                        analysis_hurst(bin > 0 ? counts : workload->values, bin, analysis->notes));
    sample_free(&counts);
}

static void add_stability(struct analysis *analysis)
{
    analysis_add_stability(analysis->report, analysis->workload, analysis->notes);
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
        add_totals, add_main_variable, add_sizes, add_arrivals, add_hurst, add_stability};
    if (!check_bin(workload, options->bin, error))
        return NULL;
    json_t *report = json_pack("{so}", "input", json_printable(workload->name));
    if (options->drops_outliers)
        json_object_set_new(report, "left_out",
                            json_integer((json_int_t)workload_drop_outliers(workload)));
    bool has_times = workload_has_times(workload);
    struct analysis analysis = {.workload = workload,
                                .options = options,
                                .what = has_times ? "gaps" : "values",
                                .main = has_times ? workload->gaps : workload->values,
                                .report = report,
                                .notes = json_array()};
    size_t count = LENGTH(steps);
    for (size_t i = 0; i < count; i++) {
        progress_bar_show("Analysing", (double)i / (double)count);
        steps[i](&analysis);
    }
    progress_bar_hide();
    sample_free(&analysis.sorted);
    json_object_set_new(report, "notes", analysis.notes);
    analysis_add_summary(report);
    return report;
}
