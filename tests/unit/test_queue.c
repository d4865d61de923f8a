/* The due tree and its windows against a plain heap, and each instruction set against the others.
 */
#include <stdlib.h>

#include "simulation.h"
#include "traffic/engine/sort.h"

/* One arrival of one periodic copy. */
struct entry {
    nanos time, interval;
    const char *name;
    uint32_t copy;
};

static bool precedes(const struct entry *a, const struct entry *b)
{
    if (a->time != b->time)
        return a->time < b->time;
    return a->name != b->name ? strcmp(a->name, b->name) < 0 : a->copy < b->copy;
}

static void sift_down(struct entry *heap, size_t count, size_t at)
{
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && precedes(&heap[child + 1], &heap[child]);
        if (!precedes(&heap[child], &heap[at]))
            return;
        struct entry parent = heap[at];
        heap[at] = heap[child];
        heap[child] = parent;
    }
}

static nanos draw_span(struct random *random, int most_bits)
{
    return 1 + (nanos)(random_bits(random) >> (63 - random_bits(random) % (unsigned)most_bits));
}

/* Intervals and phases of every size, so that there are ties, bursts, silences and overflows. */
static json_t *draw_sources(struct random *random)
{
    json_t *sources = test_json("[]").json;
    for (uint64_t left = 1 + random_bits(random) % MOST_SIMULATED_SOURCES; left > 0; left--) {
        json_array_append(sources, test_json("{'name':'%ld-%lu','count':%ld,'arrivals':{'model':'"
                                             "cbr','interval':'%ldns','phase':'%ldns'}}",
                                             draw_span(random, 8), left, draw_span(random, 11),
                                             draw_span(random, 30), draw_span(random, 30) - 1)
                                       .json);
    }
    return sources;
}

static size_t fill_heap(const struct simulation *simulation, struct entry *heap)
{
    size_t count = 0;
    for (size_t i = 0; i < simulation->scenario.source_count; i++) {
        const struct source *source = simulation->scenario.sources[i];
        json_t *arrivals = json_object_get(source->json, "arrivals");
        nanos phase = strtol(json_string_value(json_object_get(arrivals, "phase")), NULL, 10);
        nanos interval = strtol(json_string_value(json_object_get(arrivals, "interval")), NULL, 10);
        for (uint32_t copy = 0; copy < source->count; copy++)
            heap[count++] = (struct entry){phase, interval, source->name, copy};
    }
    for (size_t at = count; at-- > 0;)
        sift_down(heap, count, at);
    return count;
}

static void check_against_heap(uint64_t seed, const struct due_scan *scan)
{
    static struct entry heap[MOST_SIMULATED_SOURCES << 12];
    const uint64_t packets = 30000;
    struct random random = random_stream(seed);
    struct node sources = test_json("0");
    sources.json = draw_sources(&random);
    struct simulation *simulation =
        simulation_create(sources, (struct simulation_options){.packets = packets});
    simulation->pump.engine.scheduler.slots.dues.scan = scan;
    while (engine_next(&simulation->pump.engine) != NEVER) /* in uneven steps, as a clock would */
        simulation_run(simulation, engine_next(&simulation->pump.engine) + draw_span(&random, 36));

    size_t count = fill_heap(simulation, heap);
    size_t agreed = 0;
    for (; agreed < simulation->count; agreed++) {
        const struct packet *packet = &simulation->packets[agreed];
        if (packet->time != heap->time || packet->copy != heap->copy ||
            packet->route->source_name != heap->name)
            break;
        heap->time += heap->interval;
        sift_down(heap, count, 0);
    }
    if (agreed != packets)
        printf("\nseed %lu differs from the heap with %s\n", seed, scan->name);
    CHECK_EQUAL(agreed, packets);
    simulation_free(simulation);
}

TEST(every_instruction_set_gives_the_order_of_a_plain_heap)
{
    for (const struct due_scan *scan = due_scans; scan->name; scan++)
        for (uint64_t seed = 0; seed < 25 && scan->is_supported(); seed++)
            check_against_heap(seed, scan);
}

static int ascending(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

TEST(keys_are_sorted_however_they_bunch)
{
    static uint64_t keys[4097];
    static uint64_t scratch[LENGTH(keys)];
    static uint64_t expected[LENGTH(keys)];
    struct random random = random_stream(1);
    for (int trial = 0; trial < 200; trial++) {
        size_t count = (size_t)draw_span(&random, 12);
        uint64_t all_bits = 0;
        for (size_t i = 0; i < count; i++)
            all_bits |= expected[i] = keys[i] =
                (uint64_t)draw_span(&random, 1 + trial % 48) << 13 | i;
        qsort(expected, count, sizeof *expected, ascending);
        sort_keys(keys, scratch, count, all_bits);
        CHECK(memcmp(keys, expected, count * sizeof *keys) == 0);
    }
}
