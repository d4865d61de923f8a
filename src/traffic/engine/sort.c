#include "traffic/engine/sort.h"

#include <stdbool.h>
#include <string.h>

#include "util/compiler.h"

#define FEW_KEYS 24
#define MOST_DIGIT_BITS 9

/* Gives up, with the keys intact, after `moves` moves. */
static bool insertion_sort(uint64_t *keys, size_t count, size_t moves)
{
    for (size_t i = 1; i < count; i++) {
        uint64_t key = keys[i];
        if (LIKELY(keys[i - 1] < key))
            continue;
        size_t at = i;
        for (; at > 0 && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        keys[at] = key;
        if (i - at > moves)
            return false;
        moves -= i - at;
    }
    return true;
}

/* A stable sort by the two digits above `shift`. */
static void radix_sort(uint64_t *restrict keys, uint64_t *restrict scratch, size_t count, int shift,
                       int digit_bits)
{
    const uint64_t mask = (UINT64_C(1) << digit_bits) - 1;
    uint32_t low[1 << MOST_DIGIT_BITS];
    uint32_t high[1 << MOST_DIGIT_BITS];
    memset(low, 0, sizeof low[0] << digit_bits);
    memset(high, 0, sizeof high[0] << digit_bits);
    for (size_t i = 0; i < count; i++) {
        uint64_t digits = keys[i] >> shift;
        low[digits & mask]++;
        high[digits >> digit_bits & mask]++;
    }
    for (uint32_t digit = 0, low_total = 0, high_total = 0; digit <= mask; digit++) {
        uint32_t low_count = low[digit];
        uint32_t high_count = high[digit];
        low[digit] = low_total;
        high[digit] = high_total;
        low_total += low_count;
        high_total += high_count;
    }
    for (size_t i = 0; i < count; i++)
        scratch[low[keys[i] >> shift & mask]++] = keys[i];
    shift += digit_bits;
    for (size_t i = 0; i < count; i++)
        keys[high[scratch[i] >> shift & mask]++] = scratch[i];
}

void sort_keys(uint64_t *keys, uint64_t *scratch, size_t count, uint64_t all_bits)
{
    if (count <= FEW_KEYS) {
        insertion_sort(keys, count, SIZE_MAX);
        return;
    }
    /* With about 64 cells a key, the top digits leave almost nothing out of order. */
    int bits = 64 - __builtin_clzll(all_bits);
    int digit_bits = (64 - __builtin_clzll(count) + 6) / 2;
    digit_bits = digit_bits < MOST_DIGIT_BITS ? digit_bits : MOST_DIGIT_BITS;
    radix_sort(keys, scratch, count, bits > 2 * digit_bits ? bits - 2 * digit_bits : 0, digit_bits);
    if (insertion_sort(keys, count, 8 * count))
        return;
    /* They are bunched, so take every digit. */
    for (int shift = 0; shift < bits; shift += 16)
        radix_sort(keys, scratch, count, shift, 8);
}
