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

/* One fragment. Of its bytes, only the first and last DATAGRAM_END_BYTES are needed. */
struct piece {
    struct identity identity;
    uint32_t offset, length;
    uint32_t header_bytes; /* of the frame that the datagram would be in */
    uint8_t protocol;
    bool is_last;
    const uint8_t *head, *end;
};

struct partial_datagram {
    struct identity identity;
    uint64_t touched; /* the count of all fragments at its last; 0 for a free slot */
    nanos began;
    uint32_t blocks, top; /* `tail` holds the bytes just below `top` */
    bool has_last;
    struct datagram_ends ends;

    /* Where it is a tunnel's, and what it carries is itself a fragment; else `length` is 0. */
    struct piece inner;
    uint8_t inner_head[DATAGRAM_END_BYTES];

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

static void keep_tail(struct partial_datagram *datagram, const struct piece *piece)
{
    uint8_t *tail = datagram->ends.tail;
    uint32_t end = piece->offset + piece->length;
    if (end > datagram->top && end - datagram->top < DATAGRAM_END_BYTES)
        memmove(tail, tail + (end - datagram->top), DATAGRAM_END_BYTES - (end - datagram->top));
    datagram->top = end > datagram->top ? end : datagram->top;
    for (uint32_t at = end; at > piece->offset && datagram->top - at < DATAGRAM_END_BYTES; at--)
        tail[DATAGRAM_END_BYTES - 1 - (datagram->top - at)] = *(piece->end - 1 - (end - at));
}

static void keep_bytes(struct partial_datagram *datagram, const struct piece *piece)
{
    uint32_t end = piece->offset + piece->length;
    for (uint32_t at = piece->offset; at < end && at < DATAGRAM_END_BYTES; at++)
        datagram->ends.head[at] = piece->head[at - piece->offset];
    keep_tail(datagram, piece);
    for (uint32_t block = piece->offset / BLOCK; block * BLOCK < end; block++) {
        uint8_t bit = (uint8_t)(1 << block % 8);
        datagram->blocks += !(datagram->has_block[block / 8] & bit);
        datagram->has_block[block / 8] |= bit;
    }
}

static size_t end_bytes_of(uint32_t length)
{
    return length < DATAGRAM_END_BYTES ? length : DATAGRAM_END_BYTES;
}

/* Whether it repeats a place with other bytes, and so is of a new datagram with the same id. */
static bool contradicts(const struct partial_datagram *datagram, const struct piece *piece)
{
    size_t compared = end_bytes_of(piece->length);
    if (piece->offset == 0)
        return datagram->has_block[0] & 1 &&
               memcmp(datagram->ends.head, piece->head, compared) != 0;
    return piece->is_last && datagram->has_last &&
           memcmp(datagram->ends.tail + DATAGRAM_END_BYTES - compared, piece->end - compared,
                  compared) != 0;
}

/* Its `end` is left to the caller, who knows whether that was captured. */
static struct piece piece_of(const uint8_t *frame, const struct layers *layers)
{
    struct piece piece = {
        .identity = {.id = layers->fragment_id,
                     .protocol = layers->version == 4 ? layers->protocol : 0},
        .offset = layers->fragment_offset,
        .length = layers->end > layers->splittable_at ? layers->end - layers->splittable_at : 0,
        .header_bytes = layers->splittable_at - (layers->fragment_header_at ? 8 : 0),
        .protocol = layers->protocol,
        .is_last = !layers->more_fragments,
        .head = frame + layers->splittable_at,
    };
    memcpy(piece.identity.addresses, frame + layers->src_at, 2 * layers->address_bytes);
    return piece;
}

/* The datagram that it belongs to, or NULL if it is malformed. */
static struct partial_datagram *add_piece(struct fragments *fragments, const struct piece *piece,
                                          nanos time)
{
    uint32_t end = piece->offset + piece->length;
    if (piece->length == 0 || end > MOST_LENGTH || (!piece->is_last && piece->length % BLOCK)) {
        fragments->incomplete++;
        return NULL;
    }
    if (!fragments->table)
        fragments->table = must_allocate(LIMIT_PARTIAL_DATAGRAMS, sizeof *fragments->table);
    struct partial_datagram *datagram = find(fragments, &piece->identity, time);
    if (contradicts(datagram, piece))
        begin(fragments, datagram, &piece->identity, time);
    datagram->touched = ++fragments->count;
    keep_bytes(datagram, piece);
    if (piece->offset == 0)
        datagram->ends.protocol = piece->protocol;
    if (piece->is_last) {
        datagram->has_last = true;
        datagram->ends.length = end;
        datagram->ends.size = piece->header_bytes + end;
    }
    return datagram;
}

/* Frees its slot if it is whole. */
static bool take_if_whole(struct fragments *fragments, struct partial_datagram *datagram)
{
    if (!datagram || !datagram->has_last || datagram->top != datagram->ends.length ||
        datagram->blocks * BLOCK < datagram->top)
        return false;
    datagram->touched = 0;
    fragments->incomplete--;
    return true;
}

static void note_inner_fragment(struct partial_datagram *datagram, const uint8_t *frame,
                                const struct layers *first)
{
    struct layers inner;
    if (!dissect_inner(frame, first->end, first, &inner) || !inner.is_fragment)
        return;
    struct piece piece = piece_of(frame, &inner);
    if (inner.splittable_at + end_bytes_of(piece.length) > first->end)
        return;
    datagram->inner = piece;
    memcpy(datagram->inner_head, piece.head, end_bytes_of(piece.length));
}

const struct datagram_ends *fragments_add(struct fragments *fragments, const uint8_t *frame,
                                          const struct layers *layers, nanos time,
                                          bool enters_tunnel)
{
    struct piece piece = piece_of(frame, layers);
    piece.end = frame + layers->end;
    struct partial_datagram *datagram = add_piece(fragments, &piece, time);
    if (datagram && piece.offset == 0 && enters_tunnel)
        note_inner_fragment(datagram, frame, layers);
    if (!take_if_whole(fragments, datagram))
        return NULL;
    if (datagram->inner.length == 0)
        return &datagram->ends;
    /* Its slot may go to the inner datagram. */
    uint8_t ends[2 * DATAGRAM_END_BYTES];
    piece = datagram->inner;
    piece.head = memcpy(ends, datagram->inner_head, DATAGRAM_END_BYTES);
    memcpy(ends + DATAGRAM_END_BYTES, datagram->ends.tail, DATAGRAM_END_BYTES);
    piece.end = ends + sizeof ends;
    datagram = add_piece(fragments, &piece, time);
    return take_if_whole(fragments, datagram) ? &datagram->ends : NULL;
}

void fragments_free(struct fragments *fragments)
{
    free(fragments->table);
}
