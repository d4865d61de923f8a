#include "traffic/engine/due_scan.h"

#include "util/compiler.h"

ALWAYS_INLINE const nanos *group_at(const nanos *times, const uint32_t *groups, size_t i)
{
    __builtin_prefetch(times + (size_t)groups[i + DUE_LIST_SLACK] * DUE_GROUP);
    return times + (size_t)groups[i] * DUE_GROUP;
}

static bool always(void)
{
    return true;
}

static size_t collect_plain(const nanos *times, const uint32_t *groups, size_t count, nanos until,
                            uint32_t *found)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        const nanos *group = group_at(times, groups, i);
        uint32_t first = groups[i] * DUE_GROUP;
        /* No branch here, because none could be predicted. */
#pragma GCC unroll 8
        for (uint32_t member = 0; member < DUE_GROUP; member++) {
            found[total] = first + member;
            total += group[member] < until;
        }
    }
    return total;
}

static void summarise_plain(const nanos *times, const uint32_t *groups, size_t count, nanos *least)
{
    for (size_t i = 0; i < count; i++)
        least[groups[i]] = due_group_least(group_at(times, groups, i));
}

#if defined(__x86_64__)

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,popcnt")))
#define AVX512 __attribute__((target("avx512f,avx512vl,popcnt")))

/* For each set of members, their positions, one in a byte. */
static uint64_t positions_of[1 << DUE_GROUP];

__attribute__((constructor)) static void list_positions(void)
{
    for (unsigned members = 1; members < LENGTH(positions_of); members++)
        positions_of[members] =
            positions_of[members & (members - 1)] << 8 | (unsigned)__builtin_ctz(members);
}

AVX2 ALWAYS_INLINE size_t append_members(uint32_t *found, uint32_t group, unsigned members)
{
    __m256i positions =
        _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&positions_of[members]));
    _mm256_storeu_si256((__m256i *)found,
                        _mm256_add_epi32(positions, _mm256_set1_epi32((int)(group * DUE_GROUP))));
    return (size_t)__builtin_popcount(members);
}

static bool has_avx2(void)
{
    return __builtin_cpu_supports("avx2");
}

AVX2 static size_t collect_avx2(const nanos *times, const uint32_t *groups, size_t count,
                                nanos until, uint32_t *found)
{
    const __m256i limit = _mm256_set1_epi64x(until);
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        const __m256i *halves = (const __m256i *)group_at(times, groups, i);
        int low = _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(limit, halves[0])));
        int high = _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(limit, halves[1])));
        total += append_members(found + total, groups[i], (unsigned)(low | high << 4));
    }
    return total;
}

static bool has_avx512(void)
{
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
}

/* On 256 bits, because wider instructions slow some processors' clocks. */
AVX512 static void summarise_avx512(const nanos *times, const uint32_t *groups, size_t count,
                                    nanos *least)
{
    for (size_t i = 0; i < count; i++) {
        const __m256i *halves = (const __m256i *)group_at(times, groups, i);
        __m256i four = _mm256_min_epi64(halves[0], halves[1]);
        __m128i two =
            _mm_min_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
        _mm_storel_epi64((__m128i *)&least[groups[i]],
                         _mm_min_epi64(two, _mm_unpackhi_epi64(two, two)));
    }
}

#endif

const struct due_scan due_scans[] = {
#if defined(__x86_64__)
    {"avx512", has_avx512, collect_avx2, summarise_avx512},
    {"avx2", has_avx2, collect_avx2, summarise_plain},
#endif
    {"plain", always, collect_plain, summarise_plain},
    {0},
};

const struct due_scan *due_scan_fastest(void)
{
    const struct due_scan *scan = due_scans;
    while (!scan->is_supported())
        scan++;
    return scan;
}
