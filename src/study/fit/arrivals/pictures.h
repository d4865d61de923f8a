/* Finds a video's pictures in a trace: bursts of packets that begin at a steady interval. */
#pragma once

#include "study/stats/workload.h"

struct picture {
    size_t number; /* in intervals since the first, so it skips any that were not sent */
    double bytes, packets;
};

struct pictures {
    struct picture *at;
    size_t count;
    double interval;   /* the mean, from one to the next */
    double packet_gap; /* the mean, within one */
};

/* None where the trace is no video. The caller frees `at`. */
struct pictures pictures_find(const struct workload *workload);
