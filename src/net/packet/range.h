/* The values that a field takes from packet to packet. */
#pragma once

#include "net/packet/field.h"
#include "net/packet/packet.h"
#include "util/variates.h"

struct range {
    uint128 from, step;    /* a step down is its two's complement */
    const uint128 *values; /* in place of those, or NULL */
    uint128 last;          /* the position of the last value */
    bool descends;
    enum {
        PICK_NEXT,
        PICK_RANDOM,
        PICK_ZIPF,
        PICK_BY_COPY /* each copy keeps to one value; only trials set it */
    } pick;
    struct zipf zipf;
    uint64_t key;
    uint64_t reciprocal; /* of the number of values, where that is below 2^32; else 0 */
};

extern const struct key range_keys[];

/*
 * Reads a field that is given, by its row. It is either one `value`, or a `range` in the node's
 * arena, of which `value` is the first. The caller gives a range its `key`.
 */
bool range_read(struct node node, const struct key *key, uint32_t bits, uint128 *value,
                struct range **range);

/* For an object that has other keys beside those of a range. */
bool range_read_members(const struct node *object, const struct key *key, uint32_t bits,
                        struct range *range);

/* Whether an address, or a range of them in any form, begins with one of IPv6. */
bool range_is_of_ipv6(const json_t *json);

static inline uint128 range_value(const struct range *range, uint128 position)
{
    return range->values ? range->values[position] : range->from + position * range->step;
}

uint128 range_least(const struct range *range);
uint128 range_most(const struct range *range);

uint128 range_draw_position(const struct range *range, const struct packet *packet);

ALWAYS_INLINE uint128 range_position(const struct range *range, const struct packet *packet)
{
    /* Copies start apart, so that they do not all hit one value together. */
    uint64_t turn = packet->ordinal + packet->copy;
    if (range->pick != PICK_NEXT || !range->reciprocal || turn > UINT32_MAX)
        return range_draw_position(range, packet);
    /* The remainder, without a division. */
    return (uint64_t)((uint128)(range->reciprocal * turn) * ((uint64_t)range->last + 1) >> 64);
}
