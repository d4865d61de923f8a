/* Cuts a trace into the slots of a `series`. */
#pragma once

#include "study/stats/workload.h"

#define SERIES_LEAST_SLOTS 32

struct slots {
    double length;
    bool is_own;           /* the traffic keeps to this grid */
    bool is_bursty;        /* and crowds into a part of each slot */
    double full_size;      /* where the amounts are bytes, and otherwise 0 */
    struct sample amounts; /* the caller frees them */
};

struct slots series_slots(const struct workload *workload);
