/* A meter's statistics as the `received` object of a report. */
#pragma once

#include "measure/meter.h"

/* What the sender knows, which also shows the loss before the first arrival and after the last. */
struct sent_source {
    const char *name;
    uint32_t id;
    uint64_t packets, dropped;
    uint64_t in_flight;       /* at most */
    const uint64_t *numbered; /* the sequence numbers that each of `copies` has used */
    size_t copies;            /* 0 where that is unknown */
};

struct meter_query {
    const struct sent_source *sent;
    size_t sent_count;
    bool includes_others; /* than the `sent` ones */
    bool lists_flows, lists_intervals, lists_histograms;
};

/* Its `sources` start with the `sent` ones, in their order. */
json_t *meter_report(struct meter *meter, const struct meter_query *query);
