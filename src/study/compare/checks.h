/* The tolerances, and the verdict that they give. */
#pragma once

#include "study/compare/traits.h"

/* Two sides, and how far they may differ for no fault of either. */
struct comparison {
    const struct grid *grid;
    const struct traits *trace;
    struct traits other;
    struct slack slack;

    /* These are on the scale of trait_difference(). */
    double chance[TRAITS]; /* what sampling explains, either way; NAN leaves a trait unjudged */
    double shift[TRAITS];  /* the trace less the other, as rounding or a short run would make it */
};

/* One less the other; or, for a trait that is judged by its ratio, the logarithm of that. */
double trait_difference(size_t trait, const struct traits *a, const struct traits *b,
                        struct slack slack);

/* The worst check's error over what it allows. */
double checks_distance(const struct comparison *comparison);

/* Adds `match`, `distance`, `failures` and `checks`. */
void checks_report(const struct comparison *comparison, json_t *report);
