/* Tells why packets share a time: they left in a batch, or the clock is coarse. */
#pragma once

#include "study/fit/arrivals/fitter.h"

struct ties {
    bool is_coarse;
    struct sample runs; /* the packets at each time but the first and last, which may be cut */
    struct sample gaps; /* between arrivals, which are batches if there are any */
    double mean_gap;    /* between arrivals, such that the packet rate is the trace's */
};

/* Sets the source's `batch`, if the trace has batches. */
struct ties ties_resolve(const struct workload *workload, struct fitted *fitted);
void ties_free(struct ties *ties);
