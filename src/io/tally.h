/* What became of the packets of one source, or one output, on one worker. */
#pragma once

#include "util/counter.h"

enum refusal {
    REFUSAL_NONE,
    REFUSAL_NO_CARRIER,
    REFUSAL_QUEUE_FULL,
    REFUSAL_TOO_BIG,
    REFUSAL_NOT_IP,
    REFUSAL_UNREACHABLE,
    REFUSAL_NO_CONNECTION,
    REFUSAL_SLOW_DISK,
    REFUSAL_OUTPUT_FAILED,
    REFUSALS
};

struct tally {
    counter packets, bytes, dropped, skipped, impaired;

    /* Packets that were counted as sent and turned out not to be. Any thread may add to these. */
    counter recalled_packets, recalled_bytes;

    /* Dropped or recalled for want of a carrier or a next hop, which may be the device's doing. */
    counter link_down;

    /* In nanoseconds, summed over a source's packets. An integer would wrap in a long overload. */
    _Atomic double lateness;
};

struct totals {
    uint64_t packets, bytes, dropped, skipped, impaired;
    uint64_t link_down; /* of the dropped */
};

static inline void tally_recall(struct tally *tally, uint32_t size)
{
    atomic_fetch_add_explicit(&tally->recalled_packets, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&tally->recalled_bytes, size, memory_order_relaxed);
}

static inline void tally_note_refusal(struct tally *tally, enum refusal refusal, uint64_t packets)
{
    if (refusal == REFUSAL_NO_CARRIER || refusal == REFUSAL_UNREACHABLE)
        atomic_fetch_add_explicit(&tally->link_down, packets, memory_order_relaxed);
}

static inline double tally_lateness(const struct tally *tally)
{
    return atomic_load_explicit(&tally->lateness, memory_order_relaxed);
}

static inline void tally_add_lateness(struct tally *tally, double amount)
{
    atomic_store_explicit(&tally->lateness, tally_lateness(tally) + amount, memory_order_relaxed);
}

static inline void totals_add_tally(struct totals *totals, const struct tally *tally)
{
    totals->link_down += counter_read(&tally->link_down);
    uint64_t recalled = counter_read(&tally->recalled_packets);
    uint64_t recalled_bytes = counter_read(&tally->recalled_bytes);
    uint64_t packets = counter_read(&tally->packets);
    uint64_t bytes = counter_read(&tally->bytes);
    /* A recall can come a moment before its packet is counted. */
    recalled = recalled < packets ? recalled : packets;
    totals->packets += packets - recalled;
    totals->bytes += bytes - (recalled_bytes < bytes ? recalled_bytes : bytes);
    totals->dropped += counter_read(&tally->dropped) + recalled;
    totals->skipped += counter_read(&tally->skipped);
    totals->impaired += counter_read(&tally->impaired);
}

static inline void totals_add(struct totals *sum, struct totals part)
{
    sum->packets += part.packets;
    sum->bytes += part.bytes;
    sum->dropped += part.dropped;
    sum->skipped += part.skipped;
    sum->impaired += part.impaired;
    sum->link_down += part.link_down;
}

static inline struct totals totals_since(struct totals now, struct totals earlier)
{
    return (struct totals){
        count_since(now.packets, earlier.packets),   count_since(now.bytes, earlier.bytes),
        count_since(now.dropped, earlier.dropped),   count_since(now.skipped, earlier.skipped),
        count_since(now.impaired, earlier.impaired), count_since(now.link_down, earlier.link_down)};
}

static inline uint64_t totals_scheduled(const struct totals *totals)
{
    return totals->packets + totals->dropped + totals->skipped + totals->impaired;
}
