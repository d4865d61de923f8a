/* Finds the voice calls in a trace: its flows, or else the grids that its times lie on. */
#pragma once

#include "study/fit/arrivals/bursts.h"

struct calls {
    size_t count;
    struct sample gaps;        /* of each call in turn, with a NAN after each */
    struct sample first, last; /* each call's times */
    size_t packets;
    struct pace pace;
    const char *found_by;
};

bool calls_find(const struct workload *workload, struct calls *calls, struct error *error);
void calls_free(struct calls *calls);
