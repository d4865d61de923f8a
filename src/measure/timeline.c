#include "measure/timeline.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

static void halve(struct timeline *timeline)
{
    for (size_t i = 0; i < TIMELINE_INTERVALS; i += 2) {
        struct interval both = timeline->intervals[i];
        struct interval second = timeline->intervals[i + 1];
        both.packets += second.packets;
        both.bytes += second.bytes;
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

static void halve_losses(struct loss_line *line)
{
    for (size_t i = 0; i < TIMELINE_INTERVALS / 2; i++) {
        line->intervals[i].lost = line->intervals[2 * i].lost + line->intervals[2 * i + 1].lost;
        line->intervals[i].delivered =
            line->intervals[2 * i].delivered + line->intervals[2 * i + 1].delivered;
    }
    memset(line->intervals + TIMELINE_INTERVALS / 2, 0, sizeof line->intervals / 2);
    line->width *= 2;
}

/* Makes room for this time, and returns it as counted from the origin. */
static nanos reach(struct loss_line *line, nanos time)
{
    nanos since = nanos_max(time - line->origin, 0);
    while (since / TIMELINE_INTERVALS >= line->width)
        halve_losses(line);
    line->latest = nanos_max(line->latest, since);
    return since;
}

void timeline_start(struct timeline *timeline, nanos arrivals, nanos departures)
{
    if (timeline->has_started)
        return;
    timeline->has_started = true;
    timeline->origin = arrivals;
    timeline->losses.origin = departures;
    timeline->losses.width = timeline->width;
}

/* The guess is nearly always right, and spares a division. */
static size_t index_of(nanos since, nanos width, size_t *guess)
{
    if ((uint64_t)(since - (nanos)*guess * width) >= (uint64_t)width)
        *guess = (size_t)(since / width);
    return *guess;
}

void timeline_add(struct timeline *timeline, nanos arrival, nanos sent, uint32_t size,
                  nanos latency)
{
    nanos since = nanos_max(arrival - timeline->origin, 0);
    while (since / TIMELINE_INTERVALS >= timeline->width)
        halve(timeline);
    size_t index = index_of(since, timeline->width, &timeline->last_used);
    struct interval *interval = &timeline->intervals[index];
    timeline->count = index < timeline->count ? timeline->count : index + 1;
    timeline->latest = nanos_max(timeline->latest, since);
    interval->packets++;
    interval->bytes += size;
    since = reach(&timeline->losses, sent);
    struct loss_line *losses = &timeline->losses;
    losses->intervals[index_of(since, losses->width, &losses->last_used)].delivered++;
    if (latency == NEVER)
        return;
    if (!interval->latency)
        interval->latency = must_allocate(1, sizeof *interval->latency);
    histogram_record(interval->latency, latency);
}

void loss_line_add(struct loss_line *line, struct outage outage, double packets)
{
    nanos gap = outage.duration / outage.packets;
    nanos last = reach(line, outage.start + gap * (outage.packets - 1));
    nanos first = last - gap * (outage.packets - 1);
    int64_t placed = 0;
    for (nanos index = nanos_max(first, 0) / line->width; index <= last / line->width; index++) {
        nanos end = (index + 1) * line->width;
        int64_t before = end > last ? outage.packets : (end - 1 - first) / gap + 1;
        line->intervals[index].lost += packets * (double)(before - placed) / (double)outage.packets;
        placed = before;
    }
}

static struct interval_stats describe_interval(const struct timeline *timeline, size_t index,
                                               nanos latest, double lost, double delivered)
{
    const struct interval *interval = &timeline->intervals[index];
    nanos start = (nanos)index * timeline->width;
    /* The last is partial. A sliver would give a wild rate, so the one before it helps. */
    nanos span = nanos_min(timeline->width, nanos_max(latest - start, 0));
    struct interval before = {0};
    if (span < timeline->width / 4 && index > 0) {
        before = interval[-1];
        span += timeline->width;
    }
    double seconds = nanos_to_seconds(nanos_max(span, timeline->width / 4));
    return (struct interval_stats){
        .time = nanos_to_seconds(start),
        .packets = (uint64_t)interval->packets,
        .pps = (double)(interval->packets + before.packets) / seconds,
        .bps = 8 * (double)(interval->bytes + before.bytes) / seconds,
        .lost = lost,
        .loss = lost > 0 ? lost / (lost + delivered) : 0,
        .latency = interval->latency ? histogram_percentiles(interval->latency) : NULL};
}

void timeline_report(struct timeline *timeline, struct loss_line *losses, int64_t lost,
                     struct received_stats *stats)
{
    stats->intervals.items = must_allocate(TIMELINE_INTERVALS, sizeof *stats->intervals.items);
    double placed = 0;
    nanos latest = timeline->latest;
    for (size_t i = 0; i < TIMELINE_INTERVALS; i++)
        placed += losses->intervals[i].lost;
    if (timeline->count == 0 && placed == 0)
        return;
    while (timeline->width < losses->width)
        halve(timeline);
    while (losses->width < timeline->width)
        halve_losses(losses);
    size_t count = timeline->count;
    for (size_t i = count; i < TIMELINE_INTERVALS; i++)
        count = losses->intervals[i].lost > 0 ? i + 1 : count;
    if (count > timeline->count)
        latest = losses->latest;
    double blamed = placed > (double)lost ? (double)lost / placed : 1;
    double sum = 0; /* rounded as it grows, so that the intervals add up */
    for (size_t i = 0; i < count; i++) {
        double before = round(sum);
        sum += losses->intervals[i].lost * blamed;
        stats->intervals.items[stats->intervals.count++] = describe_interval(
            timeline, i, latest, round(sum) - before, (double)losses->intervals[i].delivered);
    }
}

void timeline_free(struct timeline *timeline)
{
    for (size_t i = 0; i < timeline->count; i++)
        free(timeline->intervals[i].latency);
}
