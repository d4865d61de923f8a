/* Many runs of the same traffic: what is typical of them, and how much they vary.
 * Spreads are on the scale of trait_difference(). */
#pragma once

#include "study/compare/traits.h"

struct runs {
    struct traits *at;
    size_t count;
};

/* The median of each trait, with the distributions pooled. Runs that are too short are left out. */
void runs_typical(struct runs runs, struct traits *typical);

/* Each trait's standard deviation about the typical, or NAN where few runs have it. Queues are
 * skewed, so it goes mainly by the runs that lie on the same side as `towards`. */
void runs_spread(struct runs runs, const struct traits *typical, const struct traits *towards,
                 struct slack slack, double *spread);

/* The deviation of the logarithm of the runs' mean delay, or of their queue without sizes. */
double runs_variation(struct runs runs, const struct traits *typical, const struct grid *grid);

/* The same between the eight parts of one run, or NAN where those are too short. */
double parts_variation(const struct workload *run, const struct grid *grid);

/* The standard error of each trait of a trace, from how much its parts differ. It returns the
 * variation of those, or NAN where they are too short. */
double trace_spread(const struct workload *trace, const struct traits *whole,
                    const struct grid *grid, struct slack slack, double *spread);

/* The step of a trace's clock, or 0 if its gaps are all the same and so cannot show one. */
double clock_step(const struct workload *trace, const struct traits *traits);

/* As traits_measure(), had a clock with this step timed the packets. */
void traits_measure_rounded(struct traits *traits, const struct workload *workload,
                            const struct grid *grid, double step);
