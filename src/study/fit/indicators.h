/* Quick indicators of which models could suit a trace. */
#pragma once

#include "study/stats/workload.h"

struct indicators {
    bool is_regular;     /* its gaps vary no more than jitter makes them */
    bool is_voice;       /* mostly RTP, or frames on grids that last through silences */
    bool has_peak_rate;  /* most gaps are the same, and the rest are longer */
    bool has_slots;      /* its packets are evenly spaced, at a rate that keeps changing */
    bool may_have_slots; /* the same, with only a few packets to a slot */
    bool is_video;
    bool has_size_runs; /* or sizes that depend on the gaps */
    bool is_correlated; /* from one gap to the next */
    bool is_bursty;     /* more than Poisson */
    bool is_clustered;  /* its counts vary more than independent gaps could make them */
    bool has_long_memory, may_have_long_memory;
};

struct indicators indicators_of(const struct workload *workload);
