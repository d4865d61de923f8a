/* A series' power at each frequency, with neighbouring frequencies pooled. */
#pragma once

#include "stats/sample.h"

struct periodogram {
    struct power_band {
        double frequency; /* in cycles for each value */
        double power;     /* the mean of its ordinates: for white noise, the variance */
        double count;
    } * at;
    size_t count;
};

/* A band is `share` of its frequency wide, within one ordinate and `widest`. Free `at`. */
struct periodogram periodogram_make(struct sample series, double share, double widest);
