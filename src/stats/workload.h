/* A trace as samples: what `analyze`, `fit` and `compare` work on. */
#pragma once

#include "capture/trace.h"
#include "stats/sample.h"

/* It has either `values`, or `times` and `gaps` and perhaps `sizes`. The others are empty. */
struct workload {
    const char *name;
    struct sample values;
    struct sample times; /* of each packet, in seconds from the trace's beginning */
    struct sample gaps;  /* the last one leads to the last packet */
    struct sample sizes; /* of each packet */

    /* Only from a capture. */
    struct flow_table flows;
    uint32_t *flow_of; /* each packet's place in `flows.at` */
};

/* The path "-" is standard input. A workload has at least one packet or value. */
bool workload_load(const char *path, const struct trace_choice *choice, struct workload *workload,
                   struct error *error);

/* The same from an open input, which it takes over. */
bool workload_read(struct input *input, const char *name, const struct trace_choice *choice,
                   struct workload *workload, struct error *error);
void workload_free(struct workload *workload);

static inline bool workload_has_times(const struct workload *workload)
{
    return workload->times.count > 0;
}

/* The sum of the gaps. */
double workload_duration(const struct workload *workload);

/* The packets, or the bytes, in each whole bin of this many seconds. The caller frees it. */
struct sample workload_counts(const struct workload *workload, double bin, bool of_bytes);
