/* The run's clock, behind an interface so that tests can make it stall. */
#pragma once

#include "util/nanos.h"

struct timebase {
    nanos (*now)(struct timebase *self);
    void (*rest)(struct timebase *self, nanos span);
    nanos zero_date; /* the wall-clock time of time 0, by the wall clock as it stands now */
};
