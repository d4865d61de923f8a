#include "measure/fragments.h"

#include <stdlib.h>

#include "util/limits.h"
#include "util/memory.h"

#define WAYS 8
#define MOST_LENGTH 65536
#define BLOCK 8

/* An id has as few as 16 bits, so a remnant must be gone before its id comes round again. */
#define LONGEST_WAIT (30 * SECOND)
#define MOST_FRAGMENTS_BETWEEN 32768

struct identity {
    uint8_t addresses[32];
    uint32_t id, protocol;
};

struct partial_datagram {
    struct identity identity;
    uint64_t touched; /* the count of all fragments at its last; 0 for a free slot */
    nanos began;
    uint32_t blocks, top; /* `tail` holds the bytes just below `top` */
    bool has_last;
    struct datagram_ends ends;
    uint8_t has_block[MOST_LENGTH / BLOCK / 8];
};

static bool is_stale(const struct fragments *fragments, const struct partial_datagram *datagram,
                     nanos time)
{
    return datagram->touched == 0 ||
           fragments->count - datagram->touched > MOST_FRAGMENTS_BETWEEN ||
           (time != NEVER && datagram->began != NEVER && time - datagram->began > LONGEST_WAIT);
}

static void begin(struct fragments *fragments, struct partial_datagram *datagram,
                  const struct identity *identity, nanos time)
{
    *datagram = (struct partial_datagram){.identity = *identity, .began = time};
    fragments->incomplete++;
}

static struct partial_datagram *find(struct fragments *fragments, const struct identity *identity,
                                     nanos time)
{
    uint64_t hash = identity->id;
    for (size_t at = 0; at < sizeof identity->addresses; at += 8)
        hash = (hash ^ hash >> 32 ^ get64(identity->addresses + at)) * UINT64_C(0x9e3779b97f4a7c15);
    struct partial_datagram *set =
        fragments->table + (hash >> 32) % (LIMIT_PARTIAL_DATAGRAMS / WAYS) * WAYS;
    struct partial_datagram *oldest = set;
    for (struct partial_datagram *each = set; each < set + WAYS; each++) {
        if (!is_stale(fragments, each, time) &&
            memcmp(&each->identity, identity, sizeof *identity) == 0)
            return each;
        oldest = each->touched < oldest->touched ? each : oldest;
    }
    begin(fragments, oldest, identity, time);
    return oldest;
}

static void keep_tail(struct partial_datagram *datagram, const uint8_t *bytes, uint32_t offset,
                      uint32_t end)
{
    uint8_t *tail = datagram->ends.tail;
    if (end > datagram->top && end - datagram->top < DATAGRAM_END_BYTES)
        memmove(tail, tail + (end - datagram->top), DATAGRAM_END_BYTES - (end - datagram->top));
    datagram->top = end > datagram->top ? end : datagram->top;
    for (uint32_t at = end; at > offset && datagram->top - at < DATAGRAM_END_BYTES; at--)
        tail[DATAGRAM_END_BYTES - 1 - (datagram->top - at)] = bytes[at - 1 - offset];
}

static void keep_bytes(struct partial_datagram *datagram, const uint8_t *bytes, uint32_t offset,
                       uint32_t end)
{
    for (uint32_t at = offset; at < end && at < DATAGRAM_END_BYTES; at++)
        datagram->ends.head[at] = bytes[at - offset];
    keep_tail(datagram, bytes, offset, end);
    for (uint32_t block = offset / BLOCK; block * BLOCK < end; block++) {
        uint8_t bit = (uint8_t)(1 << block % 8);
        datagram->blocks += !(datagram->has_block[block / 8] & bit);
        datagram->has_block[block / 8] |= bit;
    }
}

/* Whether it repeats a place with other bytes, and so is of a new datagram with the same id. */
static bool contradicts(const struct partial_datagram *datagram, const uint8_t *bytes,
                        const struct layers *layers, uint32_t length)
{
    size_t compared = length < DATAGRAM_END_BYTES ? length : DATAGRAM_END_BYTES;
    if (layers->fragment_offset == 0)
        return datagram->has_block[0] & 1 && memcmp(datagram->ends.head, bytes, compared) != 0;
    return !layers->more_fragments && datagram->has_last &&
           memcmp(datagram->ends.tail + DATAGRAM_END_BYTES - compared, bytes + length - compared,
                  compared) != 0;
}

const struct datagram_ends *fragments_add(struct fragments *fragments, const uint8_t *frame,
                                          const struct layers *layers, nanos time)
{
    const uint8_t *bytes = frame + layers->splittable_at;
    uint32_t length = layers->end - layers->splittable_at;
    uint32_t end = layers->fragment_offset + length;
    if (layers->end <= layers->splittable_at || end > MOST_LENGTH ||
        (layers->more_fragments && length % BLOCK)) {
        fragments->incomplete++;
        return NULL;
    }
    if (!fragments->table)
        fragments->table = must_allocate(LIMIT_PARTIAL_DATAGRAMS, sizeof *fragments->table);
    struct identity identity = {.id = layers->fragment_id,
                                .protocol = layers->version == 4 ? layers->protocol : 0};
    memcpy(identity.addresses, frame + layers->src_at, 2 * layers->address_bytes);
    struct partial_datagram *datagram = find(fragments, &identity, time);
    if (contradicts(datagram, bytes, layers, length))
        begin(fragments, datagram, &identity, time);
    datagram->touched = ++fragments->count;
    keep_bytes(datagram, bytes, layers->fragment_offset, end);
    if (layers->fragment_offset == 0)
        datagram->ends.protocol = layers->protocol;
    if (!layers->more_fragments) {
        datagram->has_last = true;
        datagram->ends.length = end;
        datagram->ends.size = layers->splittable_at - (layers->fragment_header_at ? 8 : 0) + end;
    }
    if (!datagram->has_last || datagram->top != datagram->ends.length ||
        datagram->blocks * BLOCK < datagram->top)
        return NULL;
    datagram->touched = 0;
    fragments->incomplete--;
    return &datagram->ends;
}

void fragments_free(struct fragments *fragments)
{
    free(fragments->table);
}
