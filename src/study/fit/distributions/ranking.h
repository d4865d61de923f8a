/* Fits each form that suits the data and that the options allow, and orders them by BIC. */
#pragma once

#include "study/fit/distributions/form.h"

#define MOST_FITTED 48

struct ranking {
    struct fitted_dist at[MOST_FITTED];
    size_t count;
    struct arena arena;
};

struct ranking *ranking_make(const struct dist_data *data,
                             const struct distribution_options *options);
void ranking_free(struct ranking *ranking);

/* The same form on other data. The caller owns `again->json`. */
bool ranking_refit(const struct fitted_dist *fitted, const struct dist_data *data,
                   struct arena *arena, struct fitted_dist *again);
