#include "measure/outages.h"

#include <assert.h>
#include <stdlib.h>

#include "util/limits.h"
#include "util/memory.h"

static bool covers(const struct outage *longer, const struct outage *shorter)
{
    nanos middle = shorter->start + shorter->duration / 2;
    return longer->duration >= shorter->duration && middle >= longer->start &&
           middle <= longer->start + longer->duration;
}

static struct outage *find_shortest(struct outages *outages)
{
    struct outage *shortest = outages->items;
    for (size_t i = 1; i < outages->count; i++)
        shortest = outages->items[i].duration < shortest->duration ? &outages->items[i] : shortest;
    return shortest;
}

/* Takes the other threads' parts of the same outage out of the list, and gives the whole. */
static struct outage join_parts(struct outages *outages, struct outage part)
{
    size_t kept = 0;
    for (size_t i = 0; i < outages->count; i++) {
        struct outage other = outages->items[i];
        nanos start = nanos_min(part.start, other.start);
        nanos duration =
            nanos_max(part.start + part.duration, other.start + other.duration) - start;
        if (other.part_of == part.part_of &&
            duration <= part.duration + other.duration + part.reach)
            part = (struct outage){start, duration, part.packets + other.packets, part.part_of,
                                   part.reach};
        else
            outages->items[kept++] = other;
    }
    outages->count = kept;
    return part;
}

void outages_add(struct outages *outages, struct outage outage)
{
    if (outage.part_of)
        outage = join_parts(outages, outage);
    if (outages->count == LIMIT_OUTAGES && outage.duration <= outages->shortest)
        return;
    /* From the end, where the latest are. */
    for (size_t i = outages->count; i-- > 0;) {
        struct outage *known = &outages->items[i];
        if (covers(known, &outage)) {
            known->packets = outage.packets > known->packets ? outage.packets : known->packets;
            return;
        }
    }
    size_t kept = 0;
    for (size_t i = 0; i < outages->count; i++)
        if (!covers(&outage, &outages->items[i]))
            outages->items[kept++] = outages->items[i];
    outages->count = kept;
    if (kept == LIMIT_OUTAGES) {
        *find_shortest(outages) = outage;
    } else {
        outages->items = must_reserve(outages->items, &outages->capacity, kept + 1, sizeof outage);
        outages->items[outages->count++] = outage;
    }
    if (outages->count == LIMIT_OUTAGES)
        outages->shortest = find_shortest(outages)->duration;
}

void outages_add_all(struct outages *sum, const struct outages *part)
{
    for (size_t i = 0; i < part->count; i++)
        outages_add(sum, part->items[i]);
}

void outages_free(struct outages *outages)
{
    free(outages->items);
    *outages = (struct outages){0};
}

nanos outages_longest(const struct outages *outages, int64_t packets)
{
    nanos longest = 0;
    for (size_t i = 0; i < outages->count; i++)
        if (outages->items[i].packets > packets)
            longest = nanos_max(longest, outages->items[i].duration);
    return longest;
}

static int by_start(const void *one, const void *other)
{
    const struct outage_stats *a = one, *b = other;
    return (a->start > b->start) - (a->start < b->start);
}

void outages_list(const struct outages *outages, int64_t packets, struct received_stats *stats)
{
    assert(outages->count <= LIMIT_OUTAGES);
    struct outage_stats *listed = must_allocate(outages->count, sizeof *listed);
    size_t count = 0;
    for (size_t i = 0; i < outages->count; i++)
        if (outages->items[i].packets > packets)
            listed[count++] = (struct outage_stats){nanos_to_seconds(outages->items[i].start),
                                                    nanos_to_seconds(outages->items[i].duration)};
    qsort(listed, count, sizeof *listed, by_start);
    stats->outages.items = listed;
    stats->outages.count = count;
}
