#include "measure/outages.h"

#include <math.h>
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

void outages_add(struct outages *outages, struct outage outage)
{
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
    const struct outage *a = one, *b = other;
    return (a->start > b->start) - (a->start < b->start);
}

json_t *outages_to_json(const struct outages *outages, int64_t packets)
{
    struct outage listed[LIMIT_OUTAGES];
    size_t count = 0;
    for (size_t i = 0; i < outages->count; i++)
        if (outages->items[i].packets > packets)
            listed[count++] = outages->items[i];
    qsort(listed, count, sizeof *listed, by_start);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_pack("{sf sf}", "start", nanos_to_seconds(listed[i].start),
                                              "duration", nanos_to_seconds(listed[i].duration)));
    return list;
}

static nanos time_at(const json_t *item, const char *key)
{
    return nanos_from_seconds(
        fmin(fmax(json_number_value(json_object_get(item, key)), 0), LIMIT_SECONDS));
}

void outages_add_json(struct outages *sum, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        outages_add(sum, (struct outage){time_at(item, "start"), time_at(item, "duration"), 1});
    }
}
