/*
 * Starts a meter's figures again while traffic flows. A packet counts by when it was sent, so those
 * that are on their way at a clear are neither received nor lost afterwards.
 */
#include <assert.h>
#include <stdlib.h>

#include "measure/source_loss.h"

/* No packet from before a clear comes after this many later ones, and the numbers wrap. */
#define MOST_OVERTAKEN (1 << 30)

bool meter_renumber(const struct metered_source *source, struct stamp *stamp)
{
    const struct clearing *clearing = &source->clearing;
    if (clearing->has_ended)
        return false;
    if (stamp->copy >= clearing->flows)
        return true;
    uint64_t first = atomic_load(&clearing->first_numbers[stamp->copy]);
    stamp->sequence -= (uint32_t)first;
    return first != NUMBER_UNKNOWN && ((int32_t)stamp->sequence >= 0 ||
                                       source_flow(source, stamp->copy)->highest > MOST_OVERTAKEN);
}

static void drop_source(struct meter *meter, struct metered_source *source)
{
    gaps_close(&meter->gaps, &source->gaps, &meter->timeline.losses);
    meter_remove(meter, source);
}

bool meter_clear_source(struct meter *meter, const struct expected_source *expected,
                        struct clearing clearing)
{
    assert(meter->paused_reports == 0);
    struct metered_source *source = meter_find(meter, expected->id);
    if (source)
        drop_source(meter, source);
    meter_expect(meter, expected);
    source = meter_find(meter, expected->id);
    if (source)
        source->clearing = clearing;
    else
        free(clearing.first_numbers);
    return source != NULL;
}

static void clear_forgotten(struct meter *meter)
{
    meter_expire(meter, NEVER);
    meter->forgotten = (struct reception){.latency = meter->forgotten.latency};
    histogram_clear(meter->forgotten.latency);
    outages_free(&meter->forgotten_outages);
    meter->forgotten_outages = (struct outages){0};
    meter->forgotten_lost = meter->forgotten_link_down = meter->forgotten_inexcusable = 0;
    stats_free(verdict_rows, meter->earlier_failures);
    meter->earlier_failures = NULL;
}

void meter_clear(struct meter *meter, nanos now)
{
    assert(meter->paused_reports == 0);
    clear_forgotten(meter);
    for (size_t i = 0; i < METER_BUCKETS; i++) {
        for (struct metered_source *source = meter->buckets[i], *next; source; source = next) {
            next = source->next;
            if (!source->gaps.log)
                drop_source(meter, source);
        }
    }
    meter->stamped = meter->stamped_bytes = meter->duplicates = meter->foreign = meter->cut = 0;
    meter->untracked = meter->capture_drops = 0;
    meter->fragments.incomplete = 0;
    meter->cleared_at = now;
    timeline_free(&meter->timeline);
    meter->timeline = (struct timeline){.width = meter->first_interval};
    timeline_start(&meter->timeline, now, now);
}
