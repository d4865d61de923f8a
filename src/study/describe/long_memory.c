/* The `hurst` member of an analysis. */
#include <math.h>

#include "study/describe/parts.h"
#include "study/stats/workload.h"

#define POINT_DIGITS 6
#define MOST_DEFAULT_BINS (1 << 18)

static const struct {
    const char *key, *name;
} methods[HURST_METHODS] = {[HURST_VARIANCE_TIME] = {"variance_time", "variance-time"},
                            [HURST_RS] = {"rs", "R/S"},
                            [HURST_WAVELET] = {"wavelet", "wavelet"},
                            [HURST_WHITTLE] = {"whittle", "Whittle"}};

static const char *const verdict_names[] = {
    [HURST_TOO_SHORT] = "too_short",         [HURST_CONSTANT] = "constant",
    [HURST_SHORT_RANGE] = "short_range",     [HURST_UNCONFIRMED] = "unconfirmed",
    [HURST_NONSTATIONARY] = "nonstationary", [HURST_LONG_RANGE] = "long_range"};

static json_t *fit_details(const struct hurst_fit *fit, double bin)
{
    json_t *details = FIGURES({"low", fit->low}, {"high", fit->high}, {"from", fit->first_scale},
                              {"to", fit->last_scale});
    json_t *points = json_array();
    if (bin > 0)
        WITH_FIGURES(details, {"from_seconds", fit->first_scale * bin},
                     {"to_seconds", fit->last_scale * bin});
    for (const struct hurst_point *at = fit->points; at < fit->points + fit->count; at++)
        json_array_append_new(points, json_pack("{s:o,s:o,s:o}", "scale",
                                                json_rounded(at->scale, POINT_DIGITS), "value",
                                                json_rounded(at->value, POINT_DIGITS), "fitted",
                                                json_rounded(at->fitted, POINT_DIGITS)));
    json_object_set_new(details, "points", points);
    return details;
}

static void add_caveats(const struct hurst *hurst, json_t *notes)
{
    double least = NAN, most = NAN;
    for (int i = 0; i < HURST_METHODS; i++) {
        least = fmin(least, hurst->fits[i].hurst);
        most = fmax(most, hurst->fits[i].hurst);
        if (isnan(hurst->fits[i].hurst))
            json_add_sentence(notes,
                              "There is no %s estimate of the Hurst parameter: the series varies "
                              "on too few scales.",
                              methods[i].name);
    }
    if (!hurst->agree && least < most)
        json_add_sentence(notes,
                          "The estimates of the Hurst parameter disagree, from %.2f to %.2f. A "
                          "trend, a cycle or strong short-range correlation can cause that.",
                          least, most);
    if (!hurst->is_scaling && !isnan(hurst->fits[HURST_WAVELET].hurst))
        json_add_sentence(notes, "No one power law holds over the coarse scales, so the Hurst "
                                 "parameter depends on the scales that are chosen.");
}

static void explain(const struct hurst *hurst, size_t count, double bin, json_t *notes)
{
    const char *unit = bin > 0 ? "bins" : "values";
    const char *remedy = bin > 0 ? " Use a longer trace or a smaller --bin." : "";
    if (hurst->verdict == HURST_TOO_SHORT) {
        json_add_sentence(notes,
                          "The series is too short for a Hurst parameter, which needs %d %s, not "
                          "%zu.%s",
                          HURST_LEAST_VALUES, unit, count, remedy);
    } else if (hurst->verdict == HURST_CONSTANT) {
        json_add_sentence(notes, "All the %s are equal, so there is no Hurst parameter.", unit);
    } else {
        if (count < HURST_AMPLE_VALUES)
            json_add_sentence(notes,
                              "With %zu %s, the series is too short for a close estimate of the "
                              "Hurst parameter: go by the intervals.",
                              count, unit);
        add_caveats(hurst, notes);
    }
}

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

static json_t *describe(const struct hurst *hurst, size_t count, double bin)
{
    json_t *report = json_object(), *details = json_object();
    for (int i = 0; i < HURST_METHODS; i++) {
        json_t *fit = fit_details(&hurst->fits[i], bin);
        if (i == HURST_VARIANCE_TIME)
            json_set_figure(fit, "corrected", hurst->fits[i].corrected);
        json_set_figure(report, methods[i].key, hurst->fits[i].hurst);
        json_object_set_new(details, methods[i].key, fit);
    }
    json_object_update_new(report, json_pack("{so sb ss sb sI so so}", "estimate",
                                             json_figure(hurst->estimate), "is_long_range",
                                             hurst->verdict == HURST_LONG_RANGE, "verdict",
                                             verdict_names[hurst->verdict], "agree", hurst->agree,
                                             "n", (json_int_t)count, "bin",
                                             json_figure(bin > 0 ? bin : NAN), "details", details));
    return report;
}

void analysis_add_hurst(struct analysis *analysis)
{
    const struct workload *workload = analysis->workload;
    double bin = analysis->options->bin ? analysis->options->bin : default_bin(workload);
    struct sample counts = bin > 0 ? workload_counts(workload, bin) : (struct sample){0};
    size_t count = bin > 0 ? counts.count : workload->values.count;
    hurst_estimate(bin > 0 ? counts : workload->values, &analysis->hurst);
    sample_free(&counts);
    explain(&analysis->hurst, count, bin, analysis->notes);
    json_object_set_new(analysis->report, "hurst", describe(&analysis->hurst, count, bin));
    if (bin == 0 || workload->sizes.count == 0)
        return;
    struct hurst of_bytes = analysis->hurst;
    if (analysis->sizes.moments.variance > 0) {
        struct sample bytes = workload_bytes(workload, bin);
        hurst_estimate(bytes, &of_bytes);
        sample_free(&bytes);
    }
    json_object_set_new(analysis->report, "byte_hurst", describe(&of_bytes, count, bin));
}
