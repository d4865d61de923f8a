/* A count that one thread writes and any thread may read, at the cost of a plain addition. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

typedef _Atomic uint64_t counter;

static inline uint64_t counter_read(const counter *count)
{
    return atomic_load_explicit(count, memory_order_relaxed);
}

static inline void counter_set(counter *count, uint64_t value)
{
    atomic_store_explicit(count, value, memory_order_relaxed);
}

static inline void counter_add(counter *count, uint64_t amount)
{
    counter_set(count, counter_read(count) + amount);
}

/* For a record, which several threads may write. */
static inline void counter_raise(counter *most, uint64_t value)
{
    for (uint64_t seen = counter_read(most);
         value > seen && !atomic_compare_exchange_weak(most, &seen, value);)
        continue;
}

/* The growth of a count since it was `earlier`. One that was corrected downwards has none. */
static inline uint64_t count_since(uint64_t count, uint64_t earlier)
{
    return count > earlier ? count - earlier : 0;
}

static inline void counter_subtract(counter *count, uint64_t amount)
{
    counter_set(count, count_since(counter_read(count), amount));
}
