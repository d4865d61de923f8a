/* Chooses one distribution for lengths of time, which keeps their mean. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

struct period_options {
    double mean; /* to keep in place of the sample's, or 0 */

    /*
     * If above 0, each value is this times the ticks of a grid that its period covered. Periods
     * that covered none are missing, and the mean that is kept is that of the others.
     */
    double tick;
    double slack; /* a further KS distance to forgive, where the sample is itself an estimate */
};

struct period_fit {
    json_t *distribution; /* these two are the caller's */
    json_t *candidates;   /* a table for the report */
    char name[40];
    double mean;
    double distance; /* Kolmogorov-Smirnov's */
    double unseen;   /* the share of periods that cover no tick */
};

/* The simplest family that fits, or else bins. The sample has a mean above 0. */
struct period_fit period_fit(struct sample sample, struct period_options options);
