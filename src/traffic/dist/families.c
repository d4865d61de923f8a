/* The table of families, and how a distribution is read. */
#include "traffic/dist/family.h"
#include "util/limits.h"
#include "util/text.h"

extern const struct family bernoulli_family, beta_family, binomial_family, choice_family,
    empirical_family, exponential_family, gamma_family, geometric_family, hypererlang_family,
    hyperexponential_family, loglogistic_family, lognormal_family, mixture_family,
    negbinomial_family, normal_family, pareto_family, pearson5_family, pearson6_family,
    phasetype_family, poisson_family, triangular_family, uniform_family, weibull_family,
    zipf_family;

static const struct family *const families[] = {
    &bernoulli_family,   &beta_family,
    &binomial_family,    &choice_family,
    &empirical_family,   &exponential_family,
    &gamma_family,       &geometric_family,
    &hypererlang_family, &hyperexponential_family,
    &loglogistic_family, &lognormal_family,
    &mixture_family,     &negbinomial_family,
    &normal_family,      &pareto_family,
    &pearson5_family,    &pearson6_family,
    &phasetype_family,   &poisson_family,
    &triangular_family,  &uniform_family,
    &weibull_family,     &zipf_family,
};

static bool check_nesting(const struct node *node)
{
    int depth = 0;
    for (const struct node *at = node; at; at = at->parent)
        depth += node_has(at, "dist");
    return depth <= LIMIT_MIXTURE_DEPTH ||
           node_fail(*node, "distributions are nested more than %d deep; flatten the mixture",
                     LIMIT_MIXTURE_DEPTH);
}

static bool find_family(const struct node *node, const struct family **family)
{
    char names[512] = "";
    for (size_t i = 0; i < LENGTH(families); i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", families[i]->name);
    int position = 0;
    if (!node_require(node, "dist") || !node_word(node_member(node, "dist"), names, &position))
        return false;
    *family = families[position];
    return true;
}

bool dist_parse(struct node node, enum dimension dimension, struct dist *dist)
{
    if (!node.json)
        return true;
    if (!json_is_object(node.json)) {
        double value = 0;
        if (!node_quantity(node, dimension, -DBL_MAX, DBL_MAX, &value))
            return false;
        *dist = dist_constant(node.arena, value);
        return true;
    }
    const struct family *family;
    double shift = 0;
    double min = -INFINITY;
    double max = INFINITY;
    if (!check_nesting(&node) || !node_has_room(node) || !find_family(&node, &family) ||
        !node_keys(node, family->keys, "dist shift min max") ||
        !family->parse(&node, dimension, dist) ||
        !node_quantity(node_member(&node, "shift"), dimension, -DBL_MAX, DBL_MAX, &shift) ||
        !node_quantity(node_member(&node, "min"), dimension, -DBL_MAX, DBL_MAX, &min) ||
        !node_quantity(node_member(&node, "max"), dimension, -DBL_MAX, DBL_MAX, &max))
        return false;
    dist_shift(dist, shift);
    if (min > max || !dist_truncate(dist, min, max))
        return node_fail(node_member(&node, node_has(&node, "min") ? "min" : "max"),
                         "the range from \"min\" (%g) to \"max\" (%g) is empty, or holds next to "
                         "none of the distribution; widen it",
                         min, max);
    if (!isfinite(dist->mean))
        return node_fail(node,
                         "this %s distribution has an infinite mean; give it a \"max\", or a "
                         "lighter tail (a Pareto \"shape\" above 1)",
                         family->name);
    return true;
}

bool dist_parse_period(struct node node, struct dist *dist)
{
    if (!dist_parse(node, DIMENSION_TIME, dist))
        return false;
    if (!node.json || dist->least >= 0)
        return true;
    /* A tail that hardly reaches below 0 is not worth an error. */
    if (dist_at_least(dist, 0) > 1 - 1e-6 && dist_truncate(dist, 0, INFINITY))
        return true;
    return node_fail(node, "a length of time cannot be negative; %s",
                     json_is_object(node.json) ? "add \"min\": 0" : "remove the sign");
}
