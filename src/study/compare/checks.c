#include "study/compare/checks.h"

#include <math.h>
#include <stdio.h>

#include "util/json_build.h"
#include "util/units.h"

#define MOST_CHECKS (8 + 2 * LIMIT_UTILIZATIONS)
#define NO_TRAFFIC_DISTANCE 1e9

/* The error of a ratio is the larger value over the smaller, less 1. */
struct rule {
    const char *key, *name;
    enum trait first;
    bool is_ratio;
    double tolerance;
    double widest; /* that chance can make it, or an erratic model would match anything */
    double floor;  /* added to both sides of a ratio, so that next to nothing matches nothing */
};

/* In the order of the traits. */
static const struct rule rules[] = {
    {"rate", "mean rate", TRAIT_RATE, true, 0.05, 0.85, 0},
    {"scv", "SCV of the gaps", TRAIT_SCV, true, 0.2, 9, 0.05},
    {NULL, NULL, TRAIT_SKEWNESS, false, 0, 0, 0},
    {"mean_size", "mean size", TRAIT_MEAN_SIZE, true, 0.1, 1, 1},
    {"hurst", "Hurst parameter", TRAIT_HURST, false, 0.15, 0.5, 0},
    {"gaps", "distribution of the gaps", TRAIT_GAP_DISTANCE, false, 0.1, 0.3, 0},
    {"sizes", "distribution of the sizes", TRAIT_SIZE_DISTANCE, false, 0.1, 0.3, 0},
    {"autocorrelation", "autocorrelation", TRAIT_LAGS, false, 0.05, 0.45, 0},
    {"dispersion", "dispersion", TRAIT_WINDOWS, true, 1, 9, 0.25},
    {"queue", "mean queue", TRAIT_QUEUES, true, 0.3, 29, 0.02},
    {"queue_p99", "queue's 99th percentile", TRAIT_TAILS, true, 1, 29, 2},
};

struct check {
    const struct rule *rule;
    size_t trait;
    double error, allowed;
};

static const struct rule *rule_of(size_t trait)
{
    const struct rule *rule = rules + LENGTH(rules) - 1;
    while (rule->first > trait)
        rule--;
    return rule;
}

double trait_difference(size_t trait, const struct traits *a, const struct traits *b,
                        struct slack slack)
{
    if (trait == TRAIT_GAP_DISTANCE)
        return traits_gap_distance(a, b, slack);
    if (trait == TRAIT_SIZE_DISTANCE)
        return traits_size_distance(a, b, slack);
    const struct rule *rule = rule_of(trait);
    return rule->is_ratio ? log((a->at[trait] + rule->floor) / (b->at[trait] + rule->floor))
                          : a->at[trait] - b->at[trait];
}

/* False where either side lacks the trait. */
static bool judge(const struct comparison *comparison, size_t trait, struct check *check)
{
    const struct rule *rule = rule_of(trait);
    double difference =
        trait_difference(trait, comparison->trace, &comparison->other, comparison->slack);
    if (!rule->key || isnan(difference + comparison->chance[trait]))
        return false;
    double tolerance = rule->is_ratio ? log1p(rule->tolerance) : rule->tolerance;
    double widest = (rule->is_ratio ? log1p(rule->widest) : rule->widest) +
                    4 / sqrt(fmin(comparison->trace->packets, comparison->other.packets));
    double allowed = fmin(hypot(tolerance, comparison->chance[trait]), widest);
    if (difference * comparison->shift[trait] > 0)
        allowed += fabs(comparison->shift[trait]);
    *check =
        (struct check){rule, trait, rule->is_ratio ? expm1(fabs(difference)) : fabs(difference),
                       rule->is_ratio ? expm1(allowed) : allowed};
    return true;
}

static double distance_of(const struct check *check)
{
    return check->error / check->allowed;
}

/* Each queue is a check of its own. The worst point of a curve stands for the curve. */
static size_t run_checks(const struct comparison *comparison, struct check *checks)
{
    size_t count = 0;
    for (size_t trait = 0; trait < TRAITS; trait++) {
        struct check check;
        if (!judge(comparison, trait, &check))
            continue;
        if (count == 0 || checks[count - 1].rule != check.rule || trait >= TRAIT_QUEUES)
            checks[count++] = check;
        else if (distance_of(&check) > distance_of(&checks[count - 1]))
            checks[count - 1] = check;
    }
    return count;
}

double checks_distance(const struct comparison *comparison)
{
    struct check checks[MOST_CHECKS];
    size_t count = run_checks(comparison, checks);
    double distance = count ? 0 : NO_TRAFFIC_DISTANCE;
    for (size_t i = 0; i < count; i++)
        distance = fmax(distance, distance_of(&checks[i]));
    return distance;
}

/* Names the check, with the point of its curve if it has one. */
static void add_place(json_t *row, const struct check *check, const struct grid *grid)
{
    size_t index = check->trait - check->rule->first;
    const char *name = check->rule->name;
    json_t *label;
    if (check->rule->first == TRAIT_LAGS) {
        json_object_set_new(row, "lag", json_integer((json_int_t)grid->lags[index]));
        label = json_sprintf("%s at lag %.0f", name, grid->lags[index]);
    } else if (check->rule->first == TRAIT_WINDOWS) {
        json_set_figure(row, "window", grid->windows[index]);
        label = json_sprintf("%s over %s", name, phrase_time(grid->windows[index]).text);
    } else if (check->rule->first >= TRAIT_QUEUES) {
        json_set_figure(row, "utilization", grid->utilizations[index]);
        label = json_sprintf("%s at %g", name, grid->utilizations[index]);
    } else {
        label = json_string(name);
    }
    json_object_set_new(row, "label", label);
}

void checks_report(const struct comparison *comparison, json_t *report)
{
    struct check checks[MOST_CHECKS];
    size_t count = run_checks(comparison, checks);
    json_t *rows = json_array(), *failures = json_array();
    for (const struct check *check = checks; check < checks + count; check++) {
        bool passed = distance_of(check) <= 1;
        json_t *row = json_pack("{ss sb sb}", "name", check->rule->key, "passed", passed,
                                "is_ratio", check->rule->is_ratio);
        add_place(row, check, comparison->grid);
        json_set_figure(row, "trace", comparison->trace->at[check->trait]);
        json_set_figure(row, "other", comparison->other.at[check->trait]);
        json_set_figure(row, "error", check->error);
        json_set_figure(row, "tolerance", check->rule->tolerance);
        json_set_figure(row, "allowed", check->allowed);
        if (!passed)
            json_array_append(failures, json_object_get(row, "label"));
        json_array_append_new(rows, row);
    }
    if (count == 0)
        json_array_append_new(failures, json_string("number of packets"));
    json_object_set_new(report, "match", json_boolean(json_array_size(failures) == 0));
    json_set_figure(report, "distance", checks_distance(comparison));
    json_object_set_new(report, "failures", failures);
    json_object_set_new(report, "checks", rows);
}
