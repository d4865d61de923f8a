/* A sample as the fitting of distributions sees it: sorted, with its rounding, and condensed. */
#pragma once

#include "study/stats/sample.h"
#include "traffic/dist/dist.h"

/* Stands for `weight` observations. */
struct cell {
    double value, weight;
    bool is_wide; /* its probability is that of its rounding interval, which a density would miss */
};

struct cells {
    struct cell *at;
    size_t count;
};

struct dist_data {
    struct sample sorted;
    double n, least, most;
    double spread;   /* the scale of the bulk, above 0 unless the data is constant */
    double step;     /* each value stands for an interval this wide; 0 if it is not rounded */
    bool is_whole;   /* whole numbers, with a step of 1 */
    double widening; /* see dist_rounding_widening() */
    struct cells distinct;
    struct cells condensed; /* a few hundred cells with nearly the same likelihood */
};

/* Takes over the sorted sample, which is not empty. */
struct dist_data dist_data_make(struct sample sorted, double step);
void dist_data_free(struct dist_data *data);

/* The step to which the values are rounded, or 0 if there is none that matters. */
double dist_rounding_step(struct sample sorted, enum dimension dimension);

/*
 * Values that were saved to a few significant digits stand for wider intervals as they grow. This
 * is what that adds to a density's log-likelihood, without which a choice would always beat it.
 */
double dist_rounding_widening(struct cells distinct, double step);

/* What a fit to all of the data is judged on: `distinct` where that is cheap. */
struct cells dist_data_finest(const struct dist_data *data);

double dist_log_likelihood(const struct dist_data *data, struct cells cells,
                           const struct dist *dist, bool is_discrete);

/* The moments, dividing by n, of the data less a shift. */
struct dist_summary {
    const struct dist_data *data;
    double shift;
    double mean, variance, skewness;
    double log_mean, log_variance, inverse_mean; /* NAN unless all is positive */
};

struct dist_summary dist_summarize(const struct dist_data *data, double shift);
