/* A series' power at each frequency, with neighbouring frequencies pooled. */
#pragma once

#include <stdbool.h>

#include "study/stats/sample.h"

struct periodogram {
    struct power_band {
        double frequency; /* in cycles for each value */
        double power;     /* the mean of its ordinates: for white noise, the variance */
        double count;
    } * at;
    size_t count;
    double length; /* of the series that was transformed */
};

/* A band is `share` of its frequency wide, within one ordinate and `widest`. Free `at`. */
struct periodogram periodogram_make(struct sample series, double share, double widest);

/* Large prime factors make the transform slow, so a long series loses a few values. */
size_t fourier_length(size_t length, size_t largest_prime);

/* Its two steps, for several poolings of one series. The transform is in place. */
bool fourier_transform(struct sample series);
struct periodogram periodogram_of_waves(struct sample waves, double share, double widest);
