/* The JSON of a comparison. */
#include <math.h>

#include "study/compare/checks.h"
#include "study/figures.h"
#include "util/units.h"

#define CURVE_DIGITS 6
#define QUANTILE_STRIDE 5
#define RAREST_SHARE 1e-6

const char *outcome_name(enum outcome outcome)
{
    static const char *const names[] = {"match", "inconclusive", "differs"};
    return names[outcome];
}

/* Adds the point of the check's curve, if it has one, and returns a label that names both. */
static json_t *add_place(json_t *row, const struct trait_check *check, const struct grid *grid)
{
    size_t index = check->trait - check->rule->first;
    const char *name = check->rule->name;
    if (check->rule->first == TRAIT_LAGS) {
        json_object_set_new(row, "lag", json_integer((json_int_t)grid->lags[index]));
        return json_sprintf("%s at lag %.0f", name, grid->lags[index]);
    }
    if (check->rule->first == TRAIT_WINDOWS) {
        json_set_figure(row, "window", grid->windows[index]);
        return json_sprintf("%s over %s", name, phrase_time(grid->windows[index]).text);
    }
    if (check->rule->first < TRAIT_QUEUES)
        return json_string(name);
    json_set_figure(row, "utilization", grid->utilizations[index]);
    return json_sprintf("%s at %g", name, grid->utilizations[index]);
}

static json_t *describe_check(const struct comparison *comparison, const struct trait_check *check,
                              json_t *failures)
{
    bool passed = check_outcome(check) == OUTCOME_MATCH;
    json_t *row = json_pack("{ss sb ss sb}", "name", check->rule->key, "passed", passed, "outcome",
                            outcome_name(check_outcome(check)), "is_ratio", check->rule->is_ratio);
    json_t *label = add_place(row, check, comparison->grid);
    json_object_set_new(row, "label", label);
    if (!passed)
        json_array_append(failures, label);
    return WITH_FIGURES(row, {"trace", check->trace}, {"other", check->other},
                        {"error", check->error}, {"tolerance", check->rule->tolerance},
                        {"allowed", check->allowed}, {"by_chance", check->by_chance});
}

static json_t *side_of(const struct traits *traits, json_t *origin)
{
    const double *at = traits->at;
    json_t *side = WITH_FIGURES(json_pack("{sI}", "packets", (json_int_t)traits->packets),
                                {"duration", traits->duration}, {"pps", at[TRAIT_RATE]},
                                {"mean_gap", 1 / at[TRAIT_RATE]}, {"scv", at[TRAIT_SCV]},
                                {"skewness", at[TRAIT_SKEWNESS]},
                                {"mean_size", at[TRAIT_MEAN_SIZE]}, {"hurst", at[TRAIT_HURST]});
    json_object_update_new(side, origin);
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
    json_t *tail = json_array();
    json_t *queue = FIGURES({"utilization", comparison->grid->utilizations[index]},
                            {"trace", trace->at[TRAIT_QUEUES + index]},
                            {"other", other->at[TRAIT_QUEUES + index]},
                            {"trace_p99", trace->at[TRAIT_TAILS + index]},
                            {"other_p99", other->at[TRAIT_TAILS + index]});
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

static json_t *both_sides(const struct comparison *comparison, size_t trait)
{
    double unit = trait_unit(comparison->grid, trait);
    return FIGURES({"trace", comparison->trace->at[trait] * unit},
                   {"other", comparison->other.at[trait] * unit});
}

static json_t *link_of(const struct comparison *comparison, size_t index)
{
    const struct grid *grid = comparison->grid;
    double utilization = grid->utilizations[index];
    json_t *link = FIGURES({"utilization", utilization},
                           {"bps", grid->link_load > 0 ? 8 * grid->link_load / utilization : NAN},
                           {"buffer", grid->buffer});
    json_object_update_new(
        link, json_pack("{sb so so so}", "buffer_bounds_delay", grid->buffer_bounds_delay, "delay",
                        both_sides(comparison, TRAIT_DELAYS + index), "delay_p99",
                        both_sides(comparison, TRAIT_DELAY_TAILS + index), "loss",
                        both_sides(comparison, TRAIT_LOSSES + index)));
    return link;
}

static json_t *shares_of(const struct comparison *comparison, size_t first)
{
    return json_pack("{so so so}", "tcp", both_sides(comparison, first), "udp",
                     both_sides(comparison, first + 1), "ipv6", both_sides(comparison, first + 2));
}

static json_t *bit_rates(const struct comparison *comparison, size_t trait)
{
    return FIGURES({"trace", 8 * comparison->trace->at[trait]},
                   {"other", 8 * comparison->other.at[trait]});
}

static json_t *flows_of(const struct comparison *comparison)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    bool has_both = other->flows > 0;
    if (trace->flows == 0)
        return json_null();
    json_t *shares = shares_of(comparison, TRAIT_TCP);
    json_object_set_new(shares, "two_way", both_sides(comparison, TRAIT_TWO_WAY));
    return json_pack(
        "{so so so so so so so so so so}", "count",
        FIGURES({"trace", trace->flows}, {"other", has_both ? other->flows : NAN}), "rate",
        both_sides(comparison, TRAIT_FLOW_RATE), "active",
        both_sides(comparison, TRAIT_ACTIVE_FLOWS), "client_bps",
        bit_rates(comparison, TRAIT_CLIENT_BYTES), "server_bps",
        bit_rates(comparison, TRAIT_SERVER_BYTES), "same_server",
        both_sides(comparison, TRAIT_SAME_SERVER), "bytes",
        distribution_of(trace->flow_bytes, has_both ? other->flow_bytes : NULL), "duration",
        distribution_of(trace->flow_durations, has_both ? other->flow_durations : NULL), "shares",
        shares, "packet_shares", shares_of(comparison, TRAIT_TCP_PACKETS));
}

static void add_curves(const struct comparison *comparison, json_t *report)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    const struct grid *grid = comparison->grid;
    json_t *queues = json_array(), *lags = json_array(), *windows = json_array(),
           *links = json_array();
    for (size_t i = 0; i < grid->utilization_count; i++) {
        json_array_append_new(links, link_of(comparison, i));
        json_array_append_new(queues, queue_of(comparison, i));
    }
    for (size_t i = 0; i < grid->lag_count; i++)
        add_point(lags, "lag", json_integer((json_int_t)grid->lags[i]), trace->at[TRAIT_LAGS + i],
                  other->at[TRAIT_LAGS + i]);
    for (size_t i = 0; i < grid->window_count; i++)
        add_point(windows, "window", json_figure(grid->windows[i]), trace->at[TRAIT_WINDOWS + i],
                  other->at[TRAIT_WINDOWS + i]);
    json_object_set_new(report, "link", links);
    json_object_set_new(report, "flows", flows_of(comparison));
    json_object_set_new(report, "queue", queues);
    json_object_set_new(report, "autocorrelation", lags);
    json_object_set_new(report, "dispersion", windows);
    json_object_set_new(
        report, "gaps",
        distribution_of(trace->gaps, isnan(other->at[TRAIT_RATE]) ? NULL : other->gaps));
    json_object_set_new(report, "sizes", distribution_of(sizes_of(trace), sizes_of(other)));
}

static void explain(const struct comparison *comparison, bool is_match, json_t *notes)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    double fewest = fmin(trace->packets, other->packets);
    if (is_match && fewest < AMPLE_PACKETS)
        json_add_sentence(notes, "With only %s packets, a match rules out little.",
                          phrase_count((uint64_t)fewest).text);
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
        json_add_sentence(notes, "Only the %s gives sizes, so they and the link are not compared.",
                          sizes_of(trace) ? "trace" : "other");
    else if (sizes_of(trace) && (trace->sizes[0] < comparison->slack.least_size) !=
                                    (other->sizes[0] < comparison->slack.least_size))
        json_add_sentence(notes, "Sizes under the least frame, %.0f bytes, count as that.",
                          comparison->slack.least_size);
}

static json_t *list_unjudged(const struct comparison *comparison, json_t *notes)
{
    json_t *rows = json_array(), *labels = json_array();
    struct trait_check check;
    for (size_t trait = 0; trait < TRAITS; trait++)
        if (checks_leave_open(comparison, trait, &check)) {
            json_t *row = describe_check(comparison, &check, labels);
            json_object_set_new(row, "passed", json_null());
            json_array_append_new(rows, row);
        }
    if (json_array_size(labels) > 0)
        json_add_sentence(notes,
                          "The trace is too short to judge the %s%s, which chance moves too far.",
                          json_string_value(json_array_get(labels, 0)),
                          json_array_size(labels) > 1 ? " and others like it" : "");
    json_decref(labels);
    return rows;
}

struct comparison_result comparison_conclude(const struct comparison *comparison,
                                             const char *trace_name, json_t *origin, json_t *note)
{
    struct trait_check checks[MOST_CHECKS];
    size_t count = checks_run(comparison, checks);
    json_t *rows = json_array(), *failures = json_array(), *notes = json_array();
    struct verdict_of_checks verdict = checks_verdict(comparison);
    bool is_match = verdict.outcome == OUTCOME_MATCH;
    for (const struct trait_check *check = checks; check < checks + count; check++)
        json_array_append_new(rows, describe_check(comparison, check, failures));
    if (count == 0)
        json_array_append_new(failures, json_string(comparison->lacks_runs ? "number of flows"
                                                                           : "number of packets"));
    if (!isnan(comparison->other.at[TRAIT_RATE]))
        explain(comparison, is_match, notes);
    if (note)
        json_array_append_new(notes, note);
    json_t *report = json_pack(
        "{ss sb so so so so so}", "outcome", outcome_name(verdict.outcome), "match", is_match,
        "distance", json_figure(verdict.distance), "failures", failures, "checks", rows, "trace",
        side_of(comparison->trace, json_pack("{so}", "name", json_printable(trace_name))), "other",
        side_of(&comparison->other, origin));
    json_object_set_new(report, "unjudged", list_unjudged(comparison, notes));
    add_curves(comparison, report);
    json_object_set_new(report, "notes", notes);
    return (struct comparison_result){verdict, report, failures};
}
