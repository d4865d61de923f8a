#include "net/packet/range.h"

#include <math.h>

#include "net/packet/field_values.h"
#include "net/packet/wire.h"

const struct key range_keys[] = {
    {"from", KEY_ANYTHING, REQUIRED, .help = "the first value"},
    {"to", KEY_ANYTHING, REQUIRED, .help = "the last value"},
    {"pick", KEY_WORD, .words = "next random zipf", .help = "how each packet gets one"},
    {"exponent", KEY_NUMBER, AT_START(double), DEFAULT(1), RANGE(0, 100), .help = "for zipf"},
    {0},
};

bool range_parse(struct node node, const struct key *key, struct range *range)
{
    uint128 to = 0;
    int pick = PICK_NEXT;
    double exponent = 0;
    if (!keys_parse(node, range_keys, &exponent) ||
        !field_value_read(node_member(&node, "from"), key, &range->field, &range->from) ||
        !field_value_read(node_member(&node, "to"), key, &range->field, &to) ||
        !key_read(&node, range_keys, "pick", &pick))
        return false;
    if (to < range->from)
        return node_fail(node_member(&node, "to"),
                         "the range is empty, because \"to\" is below \"from\"; swap them");
    if (pick != PICK_ZIPF && node_has(&node, "exponent"))
        return node_fail(node_member(&node, "exponent"),
                         "only \"pick\": \"zipf\" has an exponent; add that, or remove this");
    range->last_step = to - range->from;
    range->pick = (unsigned)pick;
    range->zipf = zipf_make(fmin((double)range->last_step + 1, LIMIT_EXACT), exponent);
    return true;
}

uint64_t field_put(const struct field *field, uint8_t *frame, uint128 value)
{
    uint64_t sum = 0;
    value <<= field->shift;
    for (int at = field->offset + field->bytes - 2; at >= field->offset; at -= 2, value >>= 16) {
        put16(frame + at, get16(frame + at) | (uint16_t)value);
        sum += (uint16_t)value;
    }
    return sum;
}

static uint128 draw_step(const struct range *range, const struct packet *packet)
{
    bool wide = range->last_step >= UINT64_MAX;
    uint64_t steps = (uint64_t)range->last_step + 1;
    if (range->pick == PICK_NEXT) {
        /* Copies start apart, so that they do not all hit one value together. */
        uint64_t turn = packet->ordinal + packet->copy;
        return wide ? turn : turn % steps;
    }
    struct random random = random_for_packet(range->key, packet->copy, packet->ordinal);
    if (range->pick == PICK_ZIPF)
        return (uint64_t)random_zipf(&random, &range->zipf) - 1;
    uint128 bits = random_bits(&random);
    if (!wide)
        return bits * steps >> 64;
    bits = bits << 64 | random_bits(&random);
    return range->last_step + 1 ? bits % (range->last_step + 1) : bits;
}

struct sums ranges_write(const struct range *ranges, const struct packet *packet, uint8_t *frame)
{
    struct sums sums = {0};
    for (const struct range *range = ranges; range; range = range->next) {
        uint64_t sum = field_put(&range->field, frame, range->from + draw_step(range, packet));
        sums.ip += range->field.in_ip_sum ? sum : 0;
        sums.transport += range->field.in_transport_sum ? sum : 0;
    }
    return sums;
}
