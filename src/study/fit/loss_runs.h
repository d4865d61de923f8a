/* The packets that a capture lacks, by the sequence numbers of stamps or of RTP. */
#pragma once

#include "study/stats/workload.h"

/* So many arrived in a row, and then so many were lost. The last of a stream has none lost. */
struct loss_run {
    uint64_t received, lost;
};

struct loss_runs {
    struct loss_run *at;
    size_t count, capacity;
    size_t streams;
    double received, lost;
    struct sample gaps; /* between packets whose numbers follow one another */
};

struct loss_runs loss_runs_find(const struct workload *workload);
void loss_runs_free(struct loss_runs *runs);
