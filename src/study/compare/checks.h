/* The tolerances, and the verdict that they give. */
#pragma once

#include "study/compare/traits.h"

/* Two sides, and how far they may differ for no fault of either. */
struct comparison {
    const struct grid *grid;
    const struct traits *trace;
    struct traits other;
    struct slack slack;
    bool lacks_runs; /* the other side could not be simulated, which is no fault of its own */

    /* These are on the scale of trait_difference(). */
    double sampling_error[TRAITS]; /* either way; NAN leaves a trait unjudged */
    double own_error[TRAITS];      /* the same by the trace's parts alone, so no model widens it */
    double bias[TRAITS]; /* the trace less the other, as rounding or a short run would make it */

    /* Logarithms, or NAN where they are not judged. */
    double rate_uncertainty, bytes_uncertainty;
    double own_variation, other_variation; /* of the delay, between parts and between runs */
    bool may_be_quiet_run; /* some of the other's runs, though not most, are as steady as the trace
                            */
};

#define AMPLE_PACKETS 2000 /* fewer rule out little */
#define MOST_CHECKS (TRAIT_LAGS + 5 + 5 * LIMIT_UTILIZATIONS)

/* The error of a ratio is the larger value over the smaller, less 1. */
struct rule {
    const char *key, *name;
    enum trait first;
    bool is_ratio;
    double tolerance;
    double widest; /* that sampling can make it, so that a match always means something */
    double floor;  /* added to both sides of a ratio, so that next to nothing matches nothing */
};

struct trait_check {
    const struct rule *rule;
    size_t trait;
    double trace, other;
    double error;
    double allowed;   /* for a match */
    double by_chance; /* beyond this, the sides differ */
};

/* Above 1, it fails. */
static inline double check_distance(const struct trait_check *check)
{
    return check->error / check->allowed;
}

static inline enum outcome check_outcome(const struct trait_check *check)
{
    return check_distance(check) <= 1         ? OUTCOME_MATCH
           : check->error <= check->by_chance ? OUTCOME_INCONCLUSIVE
                                              : OUTCOME_DIFFERS;
}

/* One less the other; or, for a trait that is judged by its ratio, the logarithm of that. */
double trait_difference(size_t trait, const struct traits *a, const struct traits *b,
                        struct slack slack);

/* Whether a delay varies far more between runs than between the parts of one. False for NAN. */
bool variation_fails(double between_runs, double between_parts);

/* Whether this trait is left unjudged, because the trace is too short for it alone. */
bool checks_leave_open(const struct comparison *comparison, size_t trait,
                       struct trait_check *check);

/* Each queue is a check of its own. The worst point of a curve stands for the curve. */
size_t checks_run(const struct comparison *comparison, struct trait_check checks[MOST_CHECKS]);

struct verdict_of_checks checks_verdict(const struct comparison *comparison);

/* It takes over `origin`, the members that say what the other side is, and a `note` or NULL. */
struct comparison_result comparison_conclude(const struct comparison *comparison,
                                             const char *trace_name, json_t *origin, json_t *note);
