/* The table of families, and how a distribution is read. */
#include <stdlib.h>

#include "traffic/dist/family.h"
#include "util/text.h"

extern const struct family bernoulli_family, beta_family, binomial_family, choice_family,
    empirical_family, exponential_family, gamma_family, geometric_family, hypererlang_family,
    hyperexponential_family, loglogistic_family, lognormal_family, mixture_family,
    negbinomial_family, normal_family, pareto_family, pearson5_family, pearson6_family,
    phasetype_family, poisson_family, triangular_family, uniform_family, weibull_family,
    zipf_family;

const struct family *const dist_families[] = {&bernoulli_family,
                                              &beta_family,
                                              &binomial_family,
                                              &choice_family,
                                              &empirical_family,
                                              &exponential_family,
                                              &gamma_family,
                                              &geometric_family,
                                              &hypererlang_family,
                                              &hyperexponential_family,
                                              &loglogistic_family,
                                              &lognormal_family,
                                              &mixture_family,
                                              &negbinomial_family,
                                              &normal_family,
                                              &pareto_family,
                                              &pearson5_family,
                                              &pearson6_family,
                                              &phasetype_family,
                                              &poisson_family,
                                              &triangular_family,
                                              &uniform_family,
                                              &weibull_family,
                                              &zipf_family,
                                              NULL};

const struct key shape_scale_keys[] = {
    {"shape", SHAPE, AT(shape_scale, shape), .help = "the shape"},
    {"scale", SCALE, AT(shape_scale, scale), .help = "the scale"},
    {0},
};

struct bounds {
    double shift, min, max;
};

const struct key dist_keys[] = {
    {"dist", KEY_TEXT, .help = "the family"},
    {"shift", KEY_QUANTITY, AT(bounds, shift), .help = "added to each value"},
    {"min", KEY_QUANTITY, AT(bounds, min), .help = "smaller values are drawn again"},
    {"max", KEY_QUANTITY, AT(bounds, max), .help = "larger values are drawn again"},
    {0},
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
    for (size_t i = 0; dist_families[i]; i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", dist_families[i]->name);
    int position = 0;
    if (!node_require(node, "dist") || !node_word(node_member(node, "dist"), names, &position))
        return false;
    *family = dist_families[position];
    return true;
}

static bool read_family(const struct node *node, const struct family *family, struct dist *dist)
{
    if (family->size == 0)
        return family->define(node, NULL, dist);
    void *parameters = must_allocate(1, family->size);
    *dist = (struct dist){.least = family->least, .most = INFINITY};
    bool is_valid = keys_read(node, family->keys, parameters) &&
                    (!family->define || family->define(node, parameters, dist));
    if (is_valid && !dist->family)
        *dist = dist_define(node->arena, family, parameters, family->size, dist->least, dist->most);
    free(parameters);
    return is_valid;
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
    struct bounds bounds = {0, -INFINITY, INFINITY};
    node.dimension = dimension;
    if (!check_nesting(&node) || !node_has_room(node) || !find_family(&node, &family) ||
        !keys_known(node, family->keys, dist_keys) || !read_family(&node, family, dist) ||
        !keys_read(&node, dist_keys, &bounds))
        return false;
    dist_shift(dist, bounds.shift);
    if (bounds.min > bounds.max || !dist_truncate(dist, bounds.min, bounds.max))
        return node_fail(node_member(&node, node_has(&node, "min") ? "min" : "max"),
                         "the range from \"min\" (%g) to \"max\" (%g) is empty, or holds next to "
                         "none of the distribution; widen it",
                         bounds.min, bounds.max);
    if (!isfinite(dist->mean))
        return node_fail(node,
                         "this %s distribution has an infinite mean; give it a \"max\", or a "
                         "lighter tail (a Pareto \"shape\" above 1)",
                         family->name);
    return true;
}

bool dist_parse_period(struct node node, void *period)
{
    struct dist *dist = period;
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
