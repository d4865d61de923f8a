#include "traffic/model/poisson_lanes.h"

#include <stdlib.h>

#include "util/variates.h"

#if defined(__x86_64__)

#include <immintrin.h>

/* For each lane, two words that lie side by side in memory. */
struct pairs {
    lanes first, second;
};

/* Those of every other lane. The processor's gather and scatter are slower. */
WITH_LANES ALWAYS_INLINE __m512i load_four(void *const *at, size_t offset)
{
    __m512i four = _mm512_castsi128_si512(_mm_loadu_si128((void *)((char *)at[0] + offset)));
    four = _mm512_inserti64x2(four, _mm_loadu_si128((void *)((char *)at[2] + offset)), 1);
    four = _mm512_inserti64x2(four, _mm_loadu_si128((void *)((char *)at[4] + offset)), 2);
    return _mm512_inserti64x2(four, _mm_loadu_si128((void *)((char *)at[6] + offset)), 3);
}

WITH_LANES ALWAYS_INLINE void store_four(void *const *at, size_t offset, __m512i four)
{
    _mm_storeu_si128((void *)((char *)at[0] + offset), _mm512_castsi512_si128(four));
    _mm_storeu_si128((void *)((char *)at[2] + offset), _mm512_extracti64x2_epi64(four, 1));
    _mm_storeu_si128((void *)((char *)at[4] + offset), _mm512_extracti64x2_epi64(four, 2));
    _mm_storeu_si128((void *)((char *)at[6] + offset), _mm512_extracti64x2_epi64(four, 3));
}

WITH_LANES ALWAYS_INLINE struct pairs load_pairs(void *const *at, size_t offset)
{
    __m512i even = load_four(at, offset);
    __m512i odd = load_four(at + 1, offset);
    return (struct pairs){(lanes)_mm512_unpacklo_epi64(even, odd),
                          (lanes)_mm512_unpackhi_epi64(even, odd)};
}

WITH_LANES ALWAYS_INLINE void store_pairs(void *const *at, size_t offset, struct pairs pairs)
{
    store_four(at, offset, _mm512_unpacklo_epi64((__m512i)pairs.first, (__m512i)pairs.second));
    store_four(at + 1, offset, _mm512_unpackhi_epi64((__m512i)pairs.first, (__m512i)pairs.second));
}

#define ROTATED(value, bits) ((lanes)_mm512_rol_epi64((__m512i)(value), bits))

/* As random_bits(). */
WITH_LANES ALWAYS_INLINE lanes draw_bits(void *const *strands)
{
    struct pairs state = load_pairs(strands, offsetof(struct strand, random));
    lanes a = state.first;
    lanes both = a ^ state.second;
    store_pairs(strands, offsetof(struct strand, random),
                (struct pairs){ROTATED(a, 49) ^ both ^ both << 21, ROTATED(both, 28)});
    return ROTATED(a + state.second, 17) + a;
}

/* As the rest of random_exponential(). */
WITH_LANES ALWAYS_INLINE __m512d exponential_of(const uint64_t *bits,
                                                const struct arrival *arrivals)
{
    void *layers[LANES];
#pragma GCC unroll 8
    for (size_t lane = 0; lane < LANES; lane++)
        layers[lane] = &ziggurat_edges[bits[lane] % ZIGGURAT_LAYERS];
    struct pairs edges = load_pairs(layers, 0);
    __m512d x = _mm512_cvtepi64_pd(_mm512_srli_epi64(_mm512_loadu_si512(bits), 11)) * 0x1p-53 *
                (__m512d)edges.first;
    for (unsigned outside = _mm512_cmpnlt_pd_mask(x, (__m512d)edges.second); UNLIKELY(outside);
         outside &= outside - 1) {
        int lane = __builtin_ctz(outside);
        double drawn = random_exponential_at_edge(&arrivals[lane].lead->random,
                                                  bits[lane] % ZIGGURAT_LAYERS, x[lane]);
        x = _mm512_mask_mov_pd(x, (__mmask8)(1 << lane), _mm512_set1_pd(drawn));
    }
    return x;
}

/* As work_of_draw(), with the low word first. */
WITH_LANES ALWAYS_INLINE struct pairs work_of_spans(__m512d spans)
{
    lanes scaled = (lanes)_mm512_cvttpd_epi64(spans * 0x1p20);
    struct pairs gaps = {scaled << 32, scaled >> 32};
    for (unsigned huge = _mm512_cmpnlt_pd_mask(spans, _mm512_set1_pd(0x1p42)); UNLIKELY(huge);
         huge &= huge - 1) {
        int lane = __builtin_ctz(huge);
        work gap = work_of(spans[lane]);
        __mmask8 own = (__mmask8)(1 << lane);
        gaps.first = (lanes)_mm512_mask_set1_epi64((__m512i)gaps.first, own, (int64_t)gap);
        gaps.second =
            (lanes)_mm512_mask_set1_epi64((__m512i)gaps.second, own, (int64_t)(gap >> 64));
    }
    return gaps;
}

WITH_LANES ALWAYS_INLINE struct pairs add_work(struct pairs a, struct pairs b)
{
    lanes low = a.first + b.first;
    return (struct pairs){low, a.second + b.second - (lanes)(low < b.first)}; /* true is -1 */
}

/* As factor_time(), once the bias is added. */
WITH_LANES ALWAYS_INLINE __m512i time_of(struct pairs reading)
{
    const int whole_bits = 64 - WORK_FRACTION_BITS; /* in the low word */
    __mmask8 comes = _mm512_cmplt_epi64_mask((__m512i)reading.second,
                                             _mm512_set1_epi64(NANOS_HORIZON >> whole_bits));
    lanes time = reading.second << whole_bits | reading.first >> WORK_FRACTION_BITS;
    return _mm512_mask_mov_epi64(_mm512_set1_epi64(NEVER), comes, (__m512i)time);
}

WITH_LANES ALWAYS_INLINE void list_strands(const struct arrival *arrivals, void **strands)
{
#pragma GCC unroll 8
    for (size_t lane = 0; lane < LANES; lane++)
        strands[lane] = arrivals[lane].lead;
}

WITH_LANES void poisson_lanes_step(const struct arrival *arrivals, size_t count, double mean_gap,
                                   const struct factor *factor, nanos *times)
{
    const struct pairs bias = {(lanes)_mm512_set1_epi64((int64_t)factor->bias),
                               (lanes)_mm512_set1_epi64((int64_t)(factor->bias >> 64))};
    void *strands[LANES];
    /* Short loops overlap their turns better. `times` carries the values between them.
     */
    for (size_t i = 0; i < count; i += LANES) {
        list_strands(arrivals + i, strands);
        _mm512_storeu_si512(times + i, (__m512i)draw_bits(strands));
    }
    for (size_t i = 0; i < count; i += LANES)
        _mm512_storeu_pd(times + i, exponential_of((const uint64_t *)times + i, arrivals + i));
    for (size_t i = 0; i < count; i += LANES) {
        struct pairs gaps = work_of_spans(_mm512_loadu_pd(times + i) * mean_gap);
        list_strands(arrivals + i, strands);
        struct pairs marks = add_work(load_pairs(strands, offsetof(struct strand, mark)), gaps);
        store_pairs(strands, offsetof(struct strand, mark), marks);
        _mm512_storeu_si512(times + i, time_of(add_work(marks, bias)));
    }
}

#else

void poisson_lanes_step(UNUSED const struct arrival *arrivals, UNUSED size_t count,
                        UNUSED double mean_gap, UNUSED const struct factor *factor,
                        UNUSED nanos *times)
{
    abort();
}

#endif
