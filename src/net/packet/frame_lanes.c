#include "net/packet/frame_lanes.h"

#if defined(__x86_64__)

#include <immintrin.h>

/* All that differs between frames. */
struct fields {
    lanes ip;            /* from the top: the source address, the checksum and the length */
    lanes udp;           /* the checksum, the stamp's check, the length and the source port */
    lanes first, second; /* of the stamp */
};

/* Where each byte of a frame's head comes from, in its `ip` followed by its `udp`. */
static const uint8_t head_sources[64] = {[16] = 1, 0,        [24] = 3, 2,         7,  6,  5,
                                         4,        [34] = 9, 8,        [38] = 11, 10, 15, 14};
#define HEAD_FIELDS                                                                                \
    (UINT64_C(3) << 16 | UINT64_C(63) << 24 | UINT64_C(3) << 34 | UINT64_C(15) << 38)

/* Likewise for its last 32 bytes, where `first` and `second` count from 64. */
static const uint8_t tail_sources[64] = {
    [32 - STAMP_BYTES] = 71, 70, 69, 68, 67, 66, 65, 64, 79, 78, 77, 76, 75, 74, 73, 72, 13, 12};
#define TAIL_FIELDS (UINT32_MAX << (32 - STAMP_BYTES))

/* Lanes 0 to 7 are those of `a`, and 8 to 15 those of `b`. */
WITH_LANES ALWAYS_INLINE lanes pick(lanes a, lanes b, lanes positions)
{
    return (lanes)_mm512_permutex2var_epi64((__m512i)a, (__m512i)positions, (__m512i)b);
}

_Static_assert(offsetof(struct packet, sequence) == offsetof(struct packet, time) + 8 &&
                   offsetof(struct packet, copy) == offsetof(struct packet, time) + 24 &&
                   offsetof(struct packet, size) == offsetof(struct packet, time) + 28,
               "these members are loaded together");

/* The four words from `time` on, of two packets. */
WITH_LANES ALWAYS_INLINE lanes load_two(const struct packet *packets)
{
    __m256i first = _mm256_loadu_si256((const __m256i *)&packets[0].time);
    __m256i second = _mm256_loadu_si256((const __m256i *)&packets[1].time);
    return (lanes)_mm512_inserti64x4(_mm512_castsi256_si512(first), second, 1);
}

/* As checksum_of(), for sums below 2^47. IP's is in bits 16 to 31, and UDP's in the top 16. */
WITH_LANES ALWAYS_INLINE lanes checksums_of(lanes ip_sum, lanes udp_sum)
{
    __m512i both = (__m512i)(((ip_sum >> 16) + (ip_sum & 0xffff)) |
                             ((udp_sum >> 16) + (udp_sum & 0xffff)) << 32);
    __m512i folded = _mm512_add_epi32(both, _mm512_rol_epi32(both, 16));
    /* UDP's stays 0xffff, since 0 would mean "no checksum". */
    __mmask32 stays = _mm512_mask_cmpeq_epi16_mask(0x88888888, folded, _mm512_set1_epi16(-1));
    return (lanes)_mm512_mask_blend_epi16(stays, ~folded, folded);
}

/* The arithmetic of frame_write_plain(). */
WITH_LANES ALWAYS_INLINE struct fields compute(const struct frame *frame,
                                               const struct packet *packets, struct stamp_time time)
{
    const lanes times = {0, 4, 8, 12, 1, 5, 9, 13}; /* and sequence numbers */
    const lanes lower = {0, 1, 2, 3, 8, 9, 10, 11};
    lanes a = load_two(packets);
    lanes b = load_two(packets + 2);
    lanes c = load_two(packets + 4);
    lanes d = load_two(packets + 6);
    lanes due = pick(pick(a, b, times), pick(c, d, times), lower);
    lanes sequence = pick(pick(a, b, times), pick(c, d, times), lower + 4) & UINT32_MAX;
    lanes size_and_copy = pick(pick(a, b, times + 2), pick(c, d, times + 2), lower + 4);
    lanes size = size_and_copy >> 32;
    lanes copy = size_and_copy & UINT32_MAX;

    lanes lap = copy * frame->port_reciprocal >> FRAME_RECIPROCAL_BITS;
    lanes address = (frame->first_address + lap) & UINT32_MAX;
    lanes port = frame->first_port + copy - lap * frame->port_count;
    lanes ip_length = size - usual_layout.ip_at;
    lanes udp_length = size - usual_layout.transport_at;

    lanes sent = (uint64_t)time.base + (due & (time.adds_due ? UINT64_MAX : 0));
    lanes first = (uint64_t)frame->stamp_source << STAMP_TIME_BITS | (sent & STAMP_TIME_MASK);
    lanes second = (uint64_t)STAMP_VERSION << 56 | copy << 32 | sequence;
    lanes check = (first * STAMP_FIRST_FACTOR + second * STAMP_SECOND_FACTOR) >> 48;
    lanes stamp_sum = (first >> 32) + (first & UINT32_MAX) + (second >> 32) + sequence + check;
    lanes udp_sum =
        frame->sums.transport + address + port + 2 * udp_length + (stamp_sum << (size % 2 * 8));
    lanes checksums = checksums_of(frame->sums.ip + address + ip_length, udp_sum);
    return (struct fields){
        .ip = address << 32 | (checksums & 0xffff0000) | ip_length,
        .udp = (checksums & UINT64_C(0xffff) << 48) | check << 32 | udp_length << 16 | port,
        .first = first,
        .second = second,
    };
}

/* Puts a lane's two numbers side by side, 16 * (lane / 2) bytes into the result. */
WITH_LANES ALWAYS_INLINE __m512i pair_up(lanes a, lanes b, size_t lane)
{
    return lane % 2 ? _mm512_unpackhi_epi64((__m512i)a, (__m512i)b)
                    : _mm512_unpacklo_epi64((__m512i)a, (__m512i)b);
}

WITH_LANES ALWAYS_INLINE __m512i sources_for(const uint8_t *sources, size_t lane)
{
    return _mm512_add_epi8(_mm512_loadu_si512(sources), _mm512_set1_epi8((char)(lane / 2 * 16)));
}

WITH_LANES ALWAYS_INLINE void store_frame(__m512i template, const struct fields *fields,
                                          size_t lane, size_t size, uint8_t *out)
{
    __m512i headers = pair_up(fields->ip, fields->udp, lane);
    __m512i stamps = pair_up(fields->first, fields->second, lane);
    _mm512_storeu_si512(out, _mm512_mask_permutexvar_epi8(
                                 template, HEAD_FIELDS, sources_for(head_sources, lane), headers));
    for (size_t at = sizeof template; at + STAMP_BYTES < size; at += sizeof template)
        _mm512_storeu_si512(out + at, _mm512_setzero_si512());
    __m512i tail = _mm512_permutex2var_epi8(headers, sources_for(tail_sources, lane), stamps);
    _mm256_mask_storeu_epi8(out + size - 32, TAIL_FIELDS, _mm512_castsi512_si256(tail));
}

WITH_LANES size_t frame_lanes_write(const struct frame *restrict frame,
                                    const struct packet *restrict packets, size_t count,
                                    struct stamp_time time, uint8_t *const *restrict outs)
{
    const __m512i template = _mm512_loadu_si512(frame->bytes);
    size_t done = 0;
    for (; done + LANES <= count && frame_lanes_share(packets + done, packets->route);
         done += LANES) {
        struct fields fields = compute(frame, packets + done, time);
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++)
            store_frame(template, &fields, lane, packets[done + lane].size, outs[done + lane]);
    }
    return done;
}

#else

size_t frame_lanes_write(UNUSED const struct frame *frame, UNUSED const struct packet *packets,
                         UNUSED size_t count, UNUSED struct stamp_time time,
                         UNUSED uint8_t *const *outs)
{
    return 0;
}

#endif
