#include "study/compare/checks.h"

#include <assert.h>
#include <math.h>

#define NO_TRAFFIC_DISTANCE 1e9

/* In the order of the traits. */
static const struct rule rules[] = {
    {"rate", "mean rate", TRAIT_RATE, true, 0.05, 0.25, 0},
    {"scv", "SCV of the gaps", TRAIT_SCV, true, 0.2, 1, 0.05},
    {NULL, NULL, TRAIT_SKEWNESS, false, 0, 0, 0},
    {"mean_size", "mean size", TRAIT_MEAN_SIZE, true, 0.1, 0.25, 1},
    {"hurst", "Hurst parameter", TRAIT_HURST, false, 0.15, 0.3, 0},
    {"gaps", "distribution of the gaps", TRAIT_GAP_DISTANCE, false, 0.1, 0.2, 0},
    {"sizes", "distribution of the sizes", TRAIT_SIZE_DISTANCE, false, 0.1, 0.2, 0},
    {"flow_rate", "rate of new flows", TRAIT_FLOW_RATE, true, 0.25, 0.5, 0},
    {"active_flows", "number of flows at once", TRAIT_ACTIVE_FLOWS, true, 0.5, 1, 0.5},
    {"client_bytes", "clients' bytes a second", TRAIT_CLIENT_BYTES, true, 0.25, 0.5, 0},
    {"server_bytes", "servers' bytes a second", TRAIT_SERVER_BYTES, true, 0.25, 0.5, 0},
    {"servers", "popularity of the servers", TRAIT_SAME_SERVER, true, 0.5, 0.9, 0.01},
    {"flow_bytes", "distribution of the flows' bytes", TRAIT_FLOW_BYTES_DISTANCE, false, 0.2, 0.3,
     0},
    {"flow_duration", "distribution of the flows' durations", TRAIT_FLOW_DURATION_DISTANCE, false,
     0.2, 0.3, 0},
    {"ports", "distribution of the service ports", TRAIT_PORT_DISTANCE, false, 0.1, 0.2, 0},
    {"two_way", "share of two-way flows", TRAIT_TWO_WAY, false, 0.1, 0.2, 0},
    {"tcp", "share of TCP flows", TRAIT_TCP, false, 0.1, 0.2, 0},
    {"udp", "share of UDP flows", TRAIT_UDP, false, 0.1, 0.2, 0},
    {"ipv6", "share of IPv6 flows", TRAIT_IPV6, false, 0.1, 0.2, 0},
    {"tcp_packets", "share of TCP packets", TRAIT_TCP_PACKETS, false, 0.1, 0.2, 0},
    {"udp_packets", "share of UDP packets", TRAIT_UDP_PACKETS, false, 0.1, 0.2, 0},
    {"ipv6_packets", "share of IPv6 packets", TRAIT_IPV6_PACKETS, false, 0.1, 0.2, 0},
    {"autocorrelation", "autocorrelation", TRAIT_LAGS, false, 0.05, 0.25, 0},
    {"dispersion", "dispersion", TRAIT_WINDOWS, true, 1, 1.5, 0.25},
    {"queue", "mean queue", TRAIT_QUEUES, true, 0.3, 1, 0.02},
    {"queue_p99", "queue's 99th percentile", TRAIT_TAILS, true, 1, 1.5, 2},
    {"delay", "link's mean delay", TRAIT_DELAYS, true, 0.3, 1, 0.25},
    {"delay_p99", "link's 99th percentile of delay", TRAIT_DELAY_TAILS, true, 1, 1.5, 2},
    {"loss", "link's loss", TRAIT_LOSSES, true, 0.5, 1, 0.02},
};

/* Any wider, and a model at half the rate could come within the rate's widest tolerance. */
static const struct rule length_rule = {
    "length", "uncertainty of the mean rate", TRAIT_RATE, true, 0.6, 0.6, 0};

/* The same for the bytes each way, where a few large flows can leave those open. */
static const struct rule bytes_length_rule = {
    "bytes_length", "uncertainty of the bytes a second", TRAIT_RATE, true, 0.6, 0.6, 0};

/* A part is an eighth of a run, so that of a true model varies more than its runs do. */
static const struct rule variation_rule = {
    "variation", "variation from run to run", TRAIT_RATE, true, 2, 2, 0.1};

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
    if (trait_is_distance(trait))
        return traits_distance((enum trait)trait, a, b, slack);
    const struct rule *rule = rule_of(trait);
    return rule->is_ratio ? log((a->at[trait] + rule->floor) / (b->at[trait] + rule->floor))
                          : a->at[trait] - b->at[trait];
}

/* Where all packets go one way, their rate and their size have judged the bytes. */
static bool judges_bytes(const struct comparison *comparison)
{
    const struct traits *trace = comparison->trace, *other = &comparison->other;
    return isnan(trace->at[TRAIT_MEAN_SIZE] + other->at[TRAIT_MEAN_SIZE]) ||
           trace->at[TRAIT_TWO_WAY] + other->at[TRAIT_TWO_WAY] > 0;
}

/* False where either side lacks the trait. */
static bool judge(const struct comparison *comparison, size_t trait, struct trait_check *check)
{
    const struct rule *rule = rule_of(trait);
    double difference =
        trait_difference(trait, comparison->trace, &comparison->other, comparison->slack);
    double chance = comparison->sampling_error[trait];
    if (!rule->key || isnan(difference + chance) ||
        ((trait == TRAIT_CLIENT_BYTES || trait == TRAIT_SERVER_BYTES) && !judges_bytes(comparison)))
        return false;
    double tolerance = rule->is_ratio ? log1p(rule->tolerance) : rule->tolerance;
    double widest = rule->is_ratio ? log1p(rule->widest) : rule->widest;
    double bias = difference * comparison->bias[trait] > 0 ? fabs(comparison->bias[trait]) : 0;
    double allowed = hypot(tolerance, fmin(chance, comparison->own_error[trait]));
    /* What rounding does is no fault of the other side, however large. */
    bool is_rounding =
        trait == TRAIT_MEAN_SIZE || step_is_coarse(comparison->slack.step, comparison->trace);
    allowed = is_rounding ? fmin(allowed, widest) + bias : fmin(allowed + bias, widest);
    double by_chance = hypot(tolerance, chance) + bias;
    double unit = trait_unit(comparison->grid, trait);
    *check =
        (struct trait_check){.rule = rule,
                             .trait = trait,
                             .trace = comparison->trace->at[trait] * unit,
                             .other = comparison->other.at[trait] * unit,
                             .error = rule->is_ratio ? expm1(fabs(difference)) : fabs(difference),
                             .allowed = rule->is_ratio ? expm1(allowed) : allowed,
                             .by_chance = rule->is_ratio ? expm1(by_chance) : by_chance};
    return true;
}

static double variation_excess(double between_runs, double between_parts)
{
    return fmax((between_runs + variation_rule.floor) / (between_parts + variation_rule.floor) - 1,
                0);
}

bool variation_fails(double between_runs, double between_parts)
{
    return variation_excess(between_runs, between_parts) > variation_rule.tolerance;
}

static struct trait_check judge_length(const struct rule *rule, double uncertainty)
{
    return (struct trait_check){.rule = rule,
                                .trace = NAN,
                                .other = NAN,
                                .error = expm1(uncertainty),
                                .allowed = rule->tolerance,
                                .by_chance = INFINITY};
}

/* These judge the comparison itself, and no one trait. */
static size_t judge_power(const struct comparison *comparison, struct trait_check *checks)
{
    size_t count = 0;
    double own = comparison->own_variation, others = comparison->other_variation;
    if (!isnan(comparison->rate_uncertainty))
        checks[count++] = judge_length(&length_rule, comparison->rate_uncertainty);
    if (comparison->bytes_uncertainty > 0 && judges_bytes(comparison))
        checks[count++] = judge_length(&bytes_length_rule, comparison->bytes_uncertainty);
    if (!isnan(own + others))
        checks[count++] = (struct trait_check){
            .rule = &variation_rule,
            .trace = own,
            .other = others,
            .error = variation_excess(others, own),
            .allowed = variation_rule.tolerance,
            .by_chance = comparison->may_be_quiet_run ? INFINITY : variation_rule.tolerance};
    return count;
}

static bool is_worse(const struct trait_check *check, const struct trait_check *other)
{
    enum outcome own = check_outcome(check), others = check_outcome(other);
    return own != others ? own > others : check_distance(check) > check_distance(other);
}

/* A queue's tail, and its mean under a heavy load, take far longer to settle than the rest. */
bool checks_leave_open(const struct comparison *comparison, size_t trait, struct trait_check *check)
{
    if (trait < TRAIT_QUEUES || !judge(comparison, trait, check))
        return false;
    bool is_tail = check->rule->first == TRAIT_TAILS || check->rule->first == TRAIT_DELAY_TAILS;
    return check_outcome(check) == OUTCOME_INCONCLUSIVE &&
           (is_tail || trait - check->rule->first > comparison->grid->middle);
}

size_t checks_run(const struct comparison *comparison, struct trait_check checks[MOST_CHECKS])
{
    size_t count = 0;
    for (size_t trait = 0; trait < TRAITS; trait++) {
        struct trait_check check;
        if (checks_leave_open(comparison, trait, &check) || !judge(comparison, trait, &check))
            continue;
        if (count == 0 || checks[count - 1].rule != check.rule || trait >= TRAIT_QUEUES)
            checks[count++] = check;
        else if (is_worse(&check, &checks[count - 1]))
            checks[count - 1] = check;
    }
    if (count > 0)
        count += judge_power(comparison, checks + count);
    assert(count <= MOST_CHECKS);
    return count;
}

struct verdict_of_checks checks_verdict(const struct comparison *comparison)
{
    struct trait_check checks[MOST_CHECKS];
    size_t count = checks_run(comparison, checks);
    if (count == 0)
        return (struct verdict_of_checks){comparison->lacks_runs ? OUTCOME_INCONCLUSIVE
                                                                 : OUTCOME_DIFFERS,
                                          NO_TRAFFIC_DISTANCE, NO_TRAFFIC_DISTANCE, false};
    struct verdict_of_checks verdict = {.outcome = OUTCOME_MATCH, .keeps_delay = true};
    for (const struct trait_check *check = checks; check < checks + count; check++) {
        enum outcome outcome = check_outcome(check);
        verdict.outcome = outcome > verdict.outcome ? outcome : verdict.outcome;
        verdict.distance = fmax(verdict.distance, check_distance(check));
        verdict.beyond_chance = fmax(verdict.beyond_chance, check->error / check->by_chance);
        if (check->trait == TRAIT_DELAYS + comparison->grid->middle ||
            check->rule == &variation_rule)
            verdict.keeps_delay &= outcome == OUTCOME_MATCH;
    }
    return verdict;
}
