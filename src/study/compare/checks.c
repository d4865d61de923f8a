#include "study/compare/checks.h"

#include <assert.h>
#include <math.h>

#define NO_TRAFFIC_DISTANCE 1e9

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
static bool judge(const struct comparison *comparison, size_t trait, struct trait_check *check)
{
    const struct rule *rule = rule_of(trait);
    double difference =
        trait_difference(trait, comparison->trace, &comparison->other, comparison->slack);
    if (!rule->key || isnan(difference + comparison->sampling_error[trait]))
        return false;
    double tolerance = rule->is_ratio ? log1p(rule->tolerance) : rule->tolerance;
    double widest = (rule->is_ratio ? log1p(rule->widest) : rule->widest) +
                    4 / sqrt(fmin(comparison->trace->packets, comparison->other.packets));
    double allowed = fmin(hypot(tolerance, comparison->sampling_error[trait]), widest);
    if (difference * comparison->bias[trait] > 0)
        allowed += fabs(comparison->bias[trait]);
    *check = (struct trait_check){rule, trait,
                                  rule->is_ratio ? expm1(fabs(difference)) : fabs(difference),
                                  rule->is_ratio ? expm1(allowed) : allowed};
    return true;
}

size_t checks_run(const struct comparison *comparison, struct trait_check checks[MOST_CHECKS])
{
    size_t count = 0;
    for (size_t trait = 0; trait < TRAITS; trait++) {
        struct trait_check check;
        if (!judge(comparison, trait, &check))
            continue;
        if (count == 0 || checks[count - 1].rule != check.rule || trait >= TRAIT_QUEUES)
            checks[count++] = check;
        else if (check_distance(&check) > check_distance(&checks[count - 1]))
            checks[count - 1] = check;
    }
    assert(count <= MOST_CHECKS);
    return count;
}

double checks_distance(const struct comparison *comparison)
{
    struct trait_check checks[MOST_CHECKS];
    size_t count = checks_run(comparison, checks);
    double distance = count ? 0 : NO_TRAFFIC_DISTANCE;
    for (size_t i = 0; i < count; i++)
        distance = fmax(distance, check_distance(&checks[i]));
    return distance;
}
