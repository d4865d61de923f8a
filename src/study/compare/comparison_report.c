#include "study/compare/comparison_report.h"

#include <math.h>

#include "util/json_build.h"
#include "util/units.h"

#define CURVE_DIGITS 6
#define QUANTILE_STRIDE 5
#define RAREST_SHARE 1e-6
#define AMPLE_PACKETS 2000
#define NOTABLE_WIDENING 3

static json_t *side_of(const struct traits *traits)
{
    json_t *side = json_pack("{sI}", "packets", (json_int_t)traits->packets);
    json_set_figure(side, "duration", traits->duration);
    json_set_figure(side, "pps", traits->at[TRAIT_RATE]);
    json_set_figure(side, "mean_gap", 1 / traits->at[TRAIT_RATE]);
    json_set_figure(side, "scv", traits->at[TRAIT_SCV]);
    json_set_figure(side, "skewness", traits->at[TRAIT_SKEWNESS]);
    json_set_figure(side, "mean_size", traits->at[TRAIT_MEAN_SIZE]);
    json_set_figure(side, "hurst", traits->at[TRAIT_HURST]);
    return side;
}

static void add_point(json_t *curve, const char *key, json_t *place, double trace, double other)
{
    json_array_append_new(curve, json_pack("{so so so}", key, place, "trace",
                                           json_rounded(trace, CURVE_DIGITS), "other",
                                           json_rounded(other, CURVE_DIGITS)));
}

static json_t *queue_of(const struct comparison *comparison, size_t index)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    json_t *queue = json_object(), *tail = json_array();
    json_set_figure(queue, "utilization", comparison->grid->utilizations[index]);
    json_set_figure(queue, "trace", trace->at[TRAIT_QUEUES + index]);
    json_set_figure(queue, "other", other->at[TRAIT_QUEUES + index]);
    json_set_figure(queue, "trace_p99", trace->at[TRAIT_TAILS + index]);
    json_set_figure(queue, "other_p99", other->at[TRAIT_TAILS + index]);
    for (size_t i = 0; i < QUEUE_LEVELS; i++) {
        double own = trace->at_least[index][i];
        double others = isnan(other->at[TRAIT_RATE]) ? NAN : other->at_least[index][i];
        if (fmax(own, others) >= RAREST_SHARE)
            add_point(tail, "packets", json_integer((json_int_t)comparison->grid->levels[i]), own,
                      others);
    }
    json_object_set_new(queue, "tail", tail);
    return queue;
}

/* Either side may be NULL. */
static json_t *distribution_of(const double *trace, const double *other)
{
    json_t *curve = json_array();
    for (size_t i = QUANTILE_STRIDE / 2; (trace || other) && i < QUANTILES; i += QUANTILE_STRIDE)
        add_point(curve, "probability", json_rounded(((double)i + 0.5) / QUANTILES, CURVE_DIGITS),
                  trace ? trace[i] : NAN, other ? other[i] : NAN);
    return curve;
}

static const double *sizes_of(const struct traits *traits)
{
    return isnan(traits->at[TRAIT_MEAN_SIZE]) ? NULL : traits->sizes;
}

static void add_curves(const struct comparison *comparison, json_t *report)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    const struct grid *grid = comparison->grid;
    json_t *queues = json_array(), *lags = json_array(), *windows = json_array();
    for (size_t i = 0; i < grid->utilization_count; i++)
        json_array_append_new(queues, queue_of(comparison, i));
    for (size_t i = 0; i < grid->lag_count; i++)
        add_point(lags, "lag", json_integer((json_int_t)grid->lags[i]), trace->at[TRAIT_LAGS + i],
                  other->at[TRAIT_LAGS + i]);
    for (size_t i = 0; i < grid->window_count; i++)
        add_point(windows, "window", json_figure(grid->windows[i]), trace->at[TRAIT_WINDOWS + i],
                  other->at[TRAIT_WINDOWS + i]);
    json_object_set_new(report, "queue", queues);
    json_object_set_new(report, "autocorrelation", lags);
    json_object_set_new(report, "dispersion", windows);
    json_object_set_new(
        report, "gaps",
        distribution_of(trace->gaps, isnan(other->at[TRAIT_RATE]) ? NULL : other->gaps));
    json_object_set_new(report, "sizes", distribution_of(sizes_of(trace), sizes_of(other)));
}

static bool is_much_widened(const json_t *checks)
{
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);
        if (json_real_value(json_object_get(check, "error")) >
            NOTABLE_WIDENING * json_real_value(json_object_get(check, "tolerance")))
            return true;
    }
    return false;
}

static void explain(const struct comparison *comparison, const json_t *report, json_t *notes)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    double fewest = fmin(trace->packets, other->packets);
    if (fewest < AMPLE_PACKETS)
        json_add_sentence(notes, "With only %s packets, a match rules out little.",
                          phrase_count((uint64_t)fewest).text);
    else if (json_is_true(json_object_get(report, "match")) &&
             is_much_widened(json_object_get(report, "checks")))
        json_add_sentence(notes, "Some errors are far over their tolerances, but runs of this "
                                 "length can differ that much. A longer trace would tell more.");
    if (isnan(trace->at[TRAIT_LAGS] + other->at[TRAIT_LAGS]))
        json_add_sentence(notes,
                          "The gaps of %s are constant, or nearly, so they have no "
                          "autocorrelation or Hurst parameter to compare.",
                          !isnan(other->at[TRAIT_LAGS])   ? "the trace"
                          : !isnan(trace->at[TRAIT_LAGS]) ? "the other"
                                                          : "both sides");
    else if (isnan(trace->at[TRAIT_HURST] + other->at[TRAIT_HURST]))
        json_add_sentence(notes, "The traffic is too short or too even for a Hurst parameter.");
    if (step_is_coarse(comparison->slack.step, trace))
        json_add_sentence(notes,
                          "Times are multiples of %s. What such rounding would change is allowed.",
                          phrase_time(comparison->slack.step).text);
    if (!sizes_of(trace) != !sizes_of(other))
        json_add_sentence(notes, "Only the %s gives sizes, so they are not compared.",
                          sizes_of(trace) ? "trace" : "other");
    else if (sizes_of(trace) && (trace->sizes[0] < comparison->slack.least_size) !=
                                    (other->sizes[0] < comparison->slack.least_size))
        json_add_sentence(notes, "Sizes under the least frame, %.0f bytes, count as that.",
                          comparison->slack.least_size);
}

json_t *comparison_report(const struct comparison *comparison)
{
    json_t *report = json_object(), *notes = json_array();
    checks_report(comparison, report);
    json_object_set_new(report, "trace", side_of(comparison->trace));
    json_object_set_new(report, "other", side_of(&comparison->other));
    add_curves(comparison, report);
    if (!isnan(comparison->other.at[TRAIT_RATE]))
        explain(comparison, report, notes);
    json_object_set_new(report, "notes", notes);
    return report;
}
