/* The Hurst parameter of a series, by four estimators on the scales that obey one power law. */
#pragma once

#include <stdbool.h>

#include "study/stats/sample.h"

#define HURST_LEAST_VALUES 64
#define HURST_AMPLE_VALUES 4096 /* with fewer, the intervals are wider than 0.05 each way */
#define HURST_MOST_POINTS 128

enum hurst_method {
    HURST_VARIANCE_TIME,
    HURST_RS,
    HURST_WAVELET,
    HURST_WHITTLE,
    HURST_METHODS
};

/* Scales count values of the series, and variances are relative to the series' own. */
struct hurst_point {
    double scale;
    double value;
    double fitted; /* NAN outside the scales that were used */
    double weight; /* in the fit */
};

struct hurst_fit {
    double hurst;     /* NAN if the series cannot give it */
    double corrected; /* the same, except where variance-time gives its plain slope */
    double low, high; /* 95% */
    double first_scale, last_scale;
    size_t count;
    struct hurst_point points[HURST_MOST_POINTS];
};

enum hurst_verdict {
    HURST_TOO_SHORT,
    HURST_CONSTANT,
    HURST_SHORT_RANGE,   /* H is not clearly above 0.5 */
    HURST_UNCONFIRMED,   /* it is, but not on the coarsest scales or not by all estimators */
    HURST_NONSTATIONARY, /* H reaches 1: a trend, a shift, or memory as long as the series */
    HURST_LONG_RANGE
};

struct hurst {
    enum hurst_verdict verdict;
    double estimate, low, high; /* Whittle's, which is the most exact; or NAN */
    bool is_scaling;            /* the scales that were used do obey one power law */
    bool agree;
    struct hurst_fit fits[HURST_METHODS];
};

/* It takes time in proportion to the series' length, and holds nothing to free. */
void hurst_estimate(struct sample series, struct hurst *hurst);
