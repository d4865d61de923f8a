/* A trace as samples: what `analyze`, `fit` and `compare` work on. */
#pragma once

#include "study/stats/sample.h"
#include "trace/trace.h"

/* It has either `values`, or `times` and `gaps` and perhaps `sizes`. The others are empty. */
struct workload {
    const char *name;
    struct sample values;
    struct sample times; /* of each packet, in seconds from the trace's beginning */
    struct sample gaps;  /* the last one leads to the last packet */
    struct sample sizes; /* of each packet */
    double resolution;   /* the longest step that every time is a multiple of */

    /* Only from a capture. */
    struct flow_table flows;
    uint32_t *flow_of; /* each packet's place in `flows.at` */
    struct packet_detail *details;

    struct log_entries log; /* whose rows count as the packets */
};

/* It takes over the input. A workload has at least one packet or value. */
bool workload_read(struct input *input, const char *name, const struct trace_choice *choice,
                   struct workload *workload, struct error *error);

/* It takes over the rising times. What is left after the last goes before the first, so the gaps
 * add up to `duration`. */
struct workload workload_in_a_circle(struct sample times, double duration, double resolution);

void workload_free(struct workload *workload);

static inline bool workload_has_times(const struct workload *workload)
{
    return workload->times.count > 0;
}

/* The sum of the gaps. */
double workload_duration(const struct workload *workload);

/* NAN where there is no gap. */
static inline double workload_mean_gap(const struct workload *workload)
{
    return workload_duration(workload) / (double)workload->gaps.count;
}

double workload_rtp_share(const struct workload *workload); /* of the packets */

/* A time on a window's edge belongs to the later one, however the division rounds. */
static inline double window_of(double time, double window)
{
    double place = time / window * (1 + 0x1p-50);
    return place < 0x1p62 ? (double)(int64_t)place : place;
}

/* The packets in each whole bin of this many seconds. The caller frees it. */
struct sample workload_counts(const struct workload *workload, double bin);
struct sample workload_bytes(const struct workload *workload, double bin); /* the same for bytes */

/* The variance of the counts over their mean, which is 1 for Poisson. NAN under two windows. */
double dispersion_index(struct sample times, double window);

/* The least of 1, 2 or 5 times a power of ten that is above `scale`. */
double next_round_scale(double scale);

/*
 * The ends of all the gaps, from 0, each moved at random within its step of the clock. That undoes
 * what rounding does to a Poisson process, ties included. The caller frees them.
 */
struct sample workload_unrounded_times(const struct workload *workload);
struct sample workload_unrounded_gaps(const struct workload *workload); /* between those */

/* Removes packets, each with the gap before it, and returns how many. */
typedef bool packet_test(const void *context, double time, double gap, double size);
size_t workload_splice(struct workload *workload, packet_test *keeps, const void *context);
