/* What arrived in each interval, and what was lost. The intervals double in length as needed, so
 * its size is bounded. */
#pragma once

#include "measure/outages.h"
#include "util/histogram.h"

#define TIMELINE_INTERVALS 256

/* By the time of sending. A report adds to a copy, for the loss that is not yet certain. */
struct loss_line {
    nanos origin, width, latest;
    size_t last_used; /* a guess at the next packet's interval */
    struct {
        double lost;
        int64_t delivered;
    } intervals[TIMELINE_INTERVALS];
};

/* Zeroed but for `width`, it is empty. */
struct timeline {
    nanos origin, width, latest;
    size_t count, last_used;
    bool has_started;
    struct interval {
        int64_t packets, bytes;
        struct histogram *latency;
    } intervals[TIMELINE_INTERVALS];
    struct loss_line losses;
};

/* Gives time 0 for arrivals and for departures, whose clocks may differ. Only the first counts. */
void timeline_start(struct timeline *timeline, nanos arrivals, nanos departures);

/* `latency` may be NEVER. */
void timeline_add(struct timeline *timeline, nanos arrival, nanos sent, uint32_t size,
                  nanos latency);

/* Spreads `packets`, which are all or some of an outage's, over the times at which those left. */
void loss_line_add(struct loss_line *line, struct outage outage, double packets);

/* Sets `intervals`. No more than `lost` packets count as lost in all, since some of the missing are
 * excused. */
void timeline_report(struct timeline *timeline, struct loss_line *losses, int64_t lost,
                     struct received_stats *stats);
void timeline_free(struct timeline *timeline);
