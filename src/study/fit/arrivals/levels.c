#include "study/fit/arrivals/levels.h"

#include "util/memory.h"

uint8_t *levels_of(struct sample values, size_t levels)
{
    assert(levels > 0 && levels <= UINT8_MAX);
    uint8_t *level_of = must_allocate(values.count, 1);
    struct sample sorted = sample_sorted(values);
    for (size_t level = 1; level < levels; level++)
        for (size_t i = 0; i < values.count; i++)
            if (values.at[i] >= sorted.at[level * values.count / levels])
                level_of[i]++;
    sample_free(&sorted);
    return level_of;
}
