/* Lines in the spectrum of a series that stand far above the frequencies around them. */
#pragma once

#include "study/stats/sample.h"

#define CYCLES_LEAST_COUNT 64
#define MOST_CYCLES 3

struct cycle {
    double period;    /* in steps of the series */
    double amplitude; /* of the sine wave */
    double p;
};

/* The strongest first, without the harmonics of one another. Returns how many. */
size_t cycles_find(struct sample series, struct cycle cycles[MOST_CYCLES]);
