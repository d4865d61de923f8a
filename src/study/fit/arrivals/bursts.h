/* Evenly paced packets with silences between them: what `onoff` and `speech` share. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define LEAST_SILENCES 8

struct pace {
    double gap;
    double limit;   /* a longer gap holds a silence */
    double scatter; /* the standard deviation of the others, less what rounding explains */
    size_t silences;
    double mean_silence; /* beyond `gap`; 0 if there is none */
};

/*
 * False if the short gaps, on a clock with this step, do not gather round one length. A gap that is
 * longer by no more than the share `leeway` holds no silence, however little jitter there is.
 */
bool pace_find(struct sample gaps, double step, double leeway, struct pace *pace);

struct bursts {
    struct sample gaps; /* a NAN parts one sender's from the next one's */
    struct pace pace;
    double mean_packets; /* in a burst */
    double activity;     /* the share of the pace that the model must send */
    double shortest;     /* the model sends nothing in an ON period under this */
    uint64_t seed;
};

/* Adds `on` and `off` to the source's `arrivals`. */
bool bursts_fit(const struct bursts *bursts, struct fitted *fitted, struct error *error);
