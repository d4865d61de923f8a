/* Works out a meter's statistics. */
#pragma once

#include "measure/meter.h"

struct meter_query {
    const struct sent_source *sent;
    size_t sent_count;
    uint64_t unmeasured;  /* packets of the sources that have no stamps */
    bool includes_others; /* than the `sent` ones */
    bool lists_flows, lists_intervals, lists_histograms;
    double seconds; /* that the `sent` ones ran for together; 0 where there is no sender */

    /* Optional. Called now and then, to lend the meter out. Reports that include others must not
     * overlap. */
    void (*pause)(void *context);
    void *context;
};

/* Its `sources` start with the `sent` ones, in their order. */
struct received_stats *meter_report(struct meter *meter, const struct meter_query *query);
