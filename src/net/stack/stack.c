/* Each step is taken for a group of packets, so that choosing the step costs little for each. */
#include "net/stack/stack.h"

#define FIRST_DYNAMIC_PORT 0xc000

/* Over `i`. */
#define EACH_PACKET() _Pragma("GCC unroll 8") for (size_t i = 0; i < count; i++)

/* It adds to a checksum what the sum does. */
ALWAYS_INLINE uint32_t narrowed(uint64_t sum)
{
    return (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
}

ALWAYS_INLINE uint32_t halves_added(uint32_t sum)
{
    return (sum >> 16) + (sum & 0xffff);
}

ALWAYS_INLINE uint32_t folded(uint32_t sum)
{
    return halves_added(halves_added(sum));
}

/* Returns the payload's sum. */
ALWAYS_INLINE uint32_t write_constants(const struct frame *restrict frame,
                                       const struct layout *layout,
                                       const struct packet *restrict packet, nanos sent,
                                       uint8_t *restrict out)
{
    const struct stack *stack = frame->stack;
    memcpy(out, frame->bytes, FRAME_TEMPLATE_BYTES);
    if (packet->size > FRAME_TEMPLATE_BYTES) {
        memset(out + FRAME_TEMPLATE_BYTES, layout->fill, packet->size - FRAME_TEMPLATE_BYTES);
        if (layout->header_bytes > FRAME_TEMPLATE_BYTES)
            memcpy(out + FRAME_TEMPLATE_BYTES, stack->bytes + FRAME_TEMPLATE_BYTES,
                   layout->header_bytes - (size_t)FRAME_TEMPLATE_BYTES);
    }
    if (UNLIKELY(layout->trailer_bytes)) {
        struct packet inner = *packet;
        inner.size -= layout->trailer_bytes;
        memset(out + inner.size, 0, layout->trailer_bytes);
        return narrowed(frame_write_payload(frame, layout, &inner, sent, out));
    }
    uint64_t sum = frame_write_payload(frame, layout, packet, sent, out);
    if (UNLIKELY(stack->given_bytes) && !layout->has_content) {
        uint32_t room = packet->size - layout->header_bytes - layout->stamp_bytes;
        uint32_t given = room < stack->given_bytes ? room : stack->given_bytes;
        memcpy(out + layout->header_bytes, stack->bytes + layout->header_bytes, given);
        sum += stack->given_sums[given] - frame_sum_of_fill(layout, given);
    }
    return narrowed(sum);
}

/* Returns a number that adds to a checksum what the value does. */
static uint32_t put_any(struct field field, uint8_t *out, uint128 value)
{
    uint8_t *at = out + field.offset;
    if (field.bits == 128) {
        put64(at, (uint64_t)(value >> 64));
        put64(at + 8, (uint64_t)value);
    } else if (field.bits == 48) {
        put16(at, (uint32_t)(value >> 32));
        put32(at + 2, (uint32_t)value);
    } else {
        uint128 moved = value << field.shift;
        for (uint32_t i = field.bytes; i-- > 0; moved >>= 8)
            at[i] |= (uint8_t)moved;
    }
    return narrowed(sum_of64((uint64_t)value) + sum_of64((uint64_t)(value >> 64)));
}

ALWAYS_INLINE void put_narrow(struct field field, size_t count, const uint32_t *values,
                              uint8_t *const *outs)
{
    if (field.bits == 32)
        EACH_PACKET ()
            put32(outs[i] + field.offset, values[i]);
    else if (field.bits == 16)
        EACH_PACKET ()
            put16(outs[i] + field.offset, values[i]);
    else if (field.bytes == 1)
        EACH_PACKET ()
            outs[i][field.offset] |= (uint8_t)(values[i] << field.shift);
    else
        for (size_t i = 0; i < count; i++)
            put_any(field, outs[i], values[i]);
}

static uint64_t group_mac_of(const struct patch *patch, const uint8_t *out)
{
    struct address dst =
        address_from_bytes(patch->address_bytes == 16 ? AF_INET6 : AF_INET, out + patch->from);
    struct mac mac;
    return address_group_mac(&dst, &mac) ? (uint64_t)get_number(mac.bytes, MAC_BYTES)
                                         : patch->otherwise;
}

/* So that the underlay can spread flows, and keep each in order. */
static uint32_t flow_hash_of(const struct patch *patch, const uint8_t *out)
{
    uint64_t ports = sum_of_words(out + patch->ports_at, patch->port_bytes > 0 ? 2 : 0);
    ports = patch->port_bytes == 4 ? ports << 16 | get16(out + patch->ports_at + 2) : ports;
    uint64_t addresses = 0;
    for (size_t at = 0; at < 2 * (size_t)patch->address_bytes; at += 4)
        addresses += get32(out + patch->from + at);
    return FIRST_DYNAMIC_PORT | (uint16_t)random_key(addresses, ports);
}

/* Returns as put_any(). */
static uint32_t write_rare(const struct frame *frame, const struct patch *patch,
                           const struct packet *packet, uint8_t *out)
{
    if (patch->kind == PATCH_RTP)
        return narrowed(frame_write_rtp(frame, packet, out + patch->field.offset - 2));
    return put_any(patch->field, out,
                   patch->kind == PATCH_RANGE
                       ? range_value(patch->range, range_position(patch->range, packet))
                   : patch->kind == PATCH_GROUP_MAC ? group_mac_of(patch, out)
                                                    : get_number(out + MAC_BYTES, MAC_BYTES));
}

ALWAYS_INLINE void draw_narrow(const struct range *restrict range,
                               const struct packet *restrict packets, size_t count,
                               uint32_t *restrict values)
{
    EACH_PACKET ()
        values[i] = (uint32_t)range_position(range, &packets[i]);
    if (range->values)
        EACH_PACKET ()
            values[i] = (uint32_t)range->values[values[i]];
    else
        for (size_t i = 0; i < count; i++)
            values[i] = (uint32_t)range->from + values[i] * (uint32_t)range->step;
}

ALWAYS_INLINE void write_patch(const struct frame *restrict frame,
                               const struct patch *restrict patch,
                               const struct packet *restrict packets, size_t count,
                               uint32_t *restrict values, uint8_t *const *restrict outs)
{
    if (patch->kind == PATCH_RANGE && patch->field.bits <= 32) {
        draw_narrow(patch->range, packets, count, values);
    } else if (patch->kind == PATCH_COPY_ADDRESS) {
        EACH_PACKET ()
            values[i] = frame->first_address + frame_lap(frame, packets[i].copy);
    } else if (patch->kind == PATCH_COPY_PORT) {
        EACH_PACKET ()
            values[i] = frame_port(frame, &frame->layout, packets[i].copy);
    } else if (patch->kind == PATCH_TCP_SEQUENCE) {
        EACH_PACKET ()
            values[i] = frame_tcp_sequence(frame, &packets[i]);
    } else if (patch->kind == PATCH_ECHO_SEQUENCE) {
        EACH_PACKET ()
            values[i] = (uint16_t)packets[i].sequence;
    } else if (patch->kind == PATCH_FLOW_HASH) {
        for (size_t i = 0; i < count; i++)
            values[i] = flow_hash_of(patch, outs[i]);
    } else {
        for (size_t i = 0; i < count; i++)
            values[i] = write_rare(frame, patch, &packets[i], outs[i]);
        return;
    }
    put_narrow(patch->field, count, values, outs);
}

/* These loops are left for the compiler to turn into vector instructions. */
ALWAYS_INLINE void work_out(const struct checksum_field *checksum, uint32_t (*variables)[LANES],
                            size_t count, uint16_t *restrict values)
{
    uint32_t sums[LANES];
    for (size_t i = 0; i < count; i++)
        sums[i] = checksum->constant;
    for (uint32_t n = 0; n < checksum->term_count; n++) {
        const struct term term = checksum->terms[n];
        for (size_t i = 0; i < count; i++)
            sums[i] += halves_added(variables[term.variable][i] * term.weight);
    }
    for (size_t i = 0; i < count; i++) {
        uint32_t value = 0xffff - folded(sums[i]);
        values[i] = (uint16_t)(value ? value : checksum->zero);
    }
}

ALWAYS_INLINE void write_group(const struct frame *restrict frame,
                               const struct packet *restrict packets, size_t count,
                               struct stamp_time time, uint8_t *const *restrict outs)
{
    const struct stack *stack = frame->stack;
    const struct layout layout = frame->layout;
    uint32_t variables[VARIABLES][LANES];
    for (size_t i = 0; i < count; i++) {
        nanos sent = time.base + (time.adds_due ? packets[i].time : 0);
        variables[VARIABLE_SIZE][i] = packets[i].size;
        variables[VARIABLE_PAYLOAD][i] =
            write_constants(frame, &layout, &packets[i], sent, outs[i]);
    }
    for (uint32_t n = 0; n < stack->patch_count; n++)
        write_patch(frame, &stack->patches[n], packets, count, variables[VARIABLE_FIRST_PATCH + n],
                    outs);
    for (uint32_t n = 0; n < stack->length_count; n++) {
        const struct length_field length = stack->lengths[n];
        EACH_PACKET ()
            put16(outs[i] + length.at, packets[i].size - length.from);
    }
    for (uint32_t n = 0; n < VARIABLE_FIRST_PATCH + stack->patch_count; n++)
        for (size_t i = 0; i < count; i++)
            variables[n][i] = folded(variables[n][i]);
    for (uint32_t n = 0; n < stack->checksum_count; n++) {
        const struct checksum_field checksum = stack->checksums[n];
        uint16_t values[LANES];
        work_out(&checksum, variables, count, values);
        EACH_PACKET ()
            put16(outs[i] + checksum.at, values[i]);
    }
}

const uint8_t *frame_headers(const struct frame *frame)
{
    return frame->stack ? frame->stack->bytes : frame->bytes;
}

void frame_write_stack(const struct frame *frame, const struct packet *packet, nanos sent,
                       uint8_t *out)
{
    write_group(frame, packet, 1, (struct stamp_time){.base = sent}, &out);
}

/* Where a capture keeps only the start of each frame, the next is written over the rest. */
static bool are_apart(const struct packet *packets, uint8_t *const *outs)
{
    bool apart = true;
    for (size_t i = 0; i + 1 < LANES; i++)
        apart &= (uintptr_t)outs[i + 1] - (uintptr_t)outs[i] >= packets[i].size;
    return apart;
}

ALWAYS_INLINE size_t write_groups(const struct frame *frame, const struct packet *packets,
                                  size_t count, struct stamp_time time, uint8_t *const *outs)
{
    size_t done = 0;
    for (; done + LANES <= count && frame_lanes_share(packets + done, packets->route) &&
           are_apart(packets + done, outs + done);
         done += LANES)
        write_group(frame, packets + done, LANES, time, outs + done);
    return done;
}

#if defined(__x86_64__)
/* The same code, compiled for wider vectors. */
__attribute__((target("avx2,bmi2"))) static size_t
write_groups_avx2(const struct frame *frame, const struct packet *packets, size_t count,
                  struct stamp_time time, uint8_t *const *outs)
{
    return write_groups(frame, packets, count, time, outs);
}
#endif

size_t stack_write_groups(const struct frame *frame, const struct packet *packets, size_t count,
                          struct stamp_time time, uint8_t *const *outs)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return write_groups_avx2(frame, packets, count, time, outs);
#endif
    return write_groups(frame, packets, count, time, outs);
}
