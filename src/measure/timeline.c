#include "measure/timeline.h"

#include <math.h>
#include <stdlib.h>

#include "base/memory.h"

static void halve(struct timeline *timeline)
{
    for (size_t i = 0; i < TIMELINE_INTERVALS; i += 2) {
        struct interval both = timeline->intervals[i];
        struct interval second = timeline->intervals[i + 1];
        both.packets += second.packets;
        both.bytes += second.bytes;
        both.missing += second.missing;
        if (both.latency && second.latency) {
            histogram_merge(both.latency, second.latency);
            free(second.latency);
        } else if (second.latency) {
            both.latency = second.latency;
        }
        timeline->intervals[i] = timeline->intervals[i + 1] = (struct interval){0};
        timeline->intervals[i / 2] = both;
    }
    timeline->count = (timeline->count + 1) / 2;
    timeline->width *= 2;
}

void timeline_add(struct timeline *timeline, nanos time, uint32_t size, int64_t missing,
                  nanos latency)
{
    if (timeline->count == 0)
        timeline->origin = time;
    nanos since = nanos_max(time - timeline->origin, 0);
    while (since / TIMELINE_INTERVALS >= timeline->width)
        halve(timeline);
    size_t index = (size_t)(since / timeline->width);
    struct interval *interval = &timeline->intervals[index];
    timeline->count = index < timeline->count ? timeline->count : index + 1;
    timeline->latest = nanos_max(timeline->latest, since);
    interval->packets++;
    interval->bytes += size;
    interval->missing += missing;
    if (latency == NEVER)
        return;
    if (!interval->latency)
        interval->latency = must_allocate(1, sizeof *interval->latency);
    histogram_record(interval->latency, latency);
}

json_t *timeline_report(const struct timeline *timeline, double blamed)
{
    json_t *list = json_array();
    for (size_t i = 0; i < timeline->count; i++) {
        const struct interval *interval = &timeline->intervals[i];
        nanos start = (nanos)i * timeline->width;
        /* The last is partial, but a sliver of it would give a wild rate. */
        double seconds = nanos_to_seconds(
            nanos_min(timeline->width, nanos_max(timeline->latest - start, timeline->width / 4)));
        double packets = (double)interval->packets;
        double lost = round(fmax((double)interval->missing, 0) * blamed);
        json_array_append_new(
            list,
            json_pack("{sf sI sf sf sI sf so}", "time", nanos_to_seconds(start), "packets",
                      (json_int_t)interval->packets, "pps", packets / seconds, "bps",
                      8 * (double)interval->bytes / seconds, "lost", (json_int_t)lost, "loss",
                      lost > 0 ? lost / (lost + packets) : 0, "latency",
                      interval->latency ? histogram_percentiles(interval->latency) : json_null()));
    }
    return list;
}

void timeline_free(struct timeline *timeline)
{
    for (size_t i = 0; i < timeline->count; i++)
        free(timeline->intervals[i].latency);
}
