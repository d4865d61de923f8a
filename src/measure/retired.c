/* Sources whose names have been used again. Their last packets may still be on their way. */
#include <stdlib.h>

#include "measure/source_loss.h"
#include "util/memory.h"

/* Past either, the oldest are no longer waited for. */
#define MOST_RETIRED 1024
#define MOST_RETIRED_COPIES LIMIT_MEASURED_FLOWS

static void forget(struct meter *meter, struct metered_source *source, struct sent_source sent)
{
    struct reception reception = source ? source->reception : (struct reception){0};
    sent.is_running = false;
    int64_t missing = source_missing(source, &sent);
    meter->forgotten_lost += missing;
    meter->forgotten_link_down += (int64_t)sent.link_down;
    if (source) {
        meter_start_timeline(meter, source, NEVER, NEVER);
        gaps_close(&meter->gaps, &source->gaps, &meter->timeline.losses);
    }
    if (source && (missing > 0 || sent.link_down > 0))
        outages_add_all(&meter->forgotten_outages, &source->gaps.outages);
    source_add_ends(source, &sent, &reception, &meter->forgotten_outages, &meter->timeline.losses);
    reception_add(&meter->forgotten, &reception);
    if (source)
        meter_remove(meter, source);
    if (!meter->is_forgotten)
        meter->is_forgotten = must_allocate(STAMP_SOURCES / 8, 1);
    meter->is_forgotten[sent.id / 8] |= (uint8_t)(1 << sent.id % 8);
}

static void forget_oldest(struct meter *meter)
{
    struct retired_source *oldest = meter->retired;
    meter->retired = oldest->next;
    meter->retired_count--;
    meter->retired_copies -= oldest->sent.copies;
    forget(meter, meter_find(meter, oldest->sent.id), oldest->sent);
    free(oldest->sent.numbered);
    free(oldest);
}

void meter_retire(struct meter *meter, struct sent_source sent, nanos until)
{
    struct retired_source **link = &meter->retired;
    while (*link)
        link = &(*link)->next;
    *link = must_allocate(1, sizeof **link);
    sent.name = NULL;
    **link = (struct retired_source){NULL, sent, until};
    meter->retired_count++;
    meter->retired_copies += sent.copies;
}

void meter_expire(struct meter *meter, nanos now)
{
    while (meter->retired && (meter->retired->until <= now || meter->retired_count > MOST_RETIRED ||
                              meter->retired_copies > MOST_RETIRED_COPIES))
        forget_oldest(meter);
}

bool meter_takes_straggler(struct meter *meter, const struct test_packet *packet)
{
    uint32_t id = packet->stamp.source;
    if (!meter->is_forgotten || !(meter->is_forgotten[id / 8] & 1 << id % 8))
        return false;
    bool was_missed = meter->forgotten_lost > 0;
    meter->forgotten_lost -= was_missed;
    meter->forgotten.counts.packets++;
    meter->forgotten.counts.duplicates += !was_missed;
    meter->forgotten.bytes += packet->size;
    meter->forgotten.unique_bytes += was_missed ? packet->size : 0;
    meter->forgotten.dscp[packet->dscp]++;
    return true;
}
