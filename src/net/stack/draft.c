#include "net/stack/draft.h"

#include <assert.h>
#include <stdlib.h>

#define MODULUS 65535U

/* What a checksum is taken of, modulo 65535. */
struct linear_sum {
    uint64_t constant; /* 0 only for bytes that are all 0, whose checksum is 0xffff and not 0 */
    uint64_t weights[VARIABLES];
};

void draft_begin(struct draft *draft, uint8_t *bytes)
{
    draft->bytes = bytes;
    draft->header_bytes = draft->given_bytes = 0;
    draft->patch_count = draft->length_count = draft->checksum_count = 0;
}

void draft_add_patch(struct draft *draft, struct patch patch)
{
    assert(draft->patch_count < LENGTH(draft->patches));
    size_t at = draft->patch_count++;
    for (; at > 0 && draft->patches[at - 1].kind > patch.kind; at--)
        draft->patches[at] = draft->patches[at - 1];
    draft->patches[at] = patch;
}

const struct range *draft_range_at(const struct draft *draft, struct field field)
{
    for (const struct patch *each = draft->patches; each < draft->patches + draft->patch_count;
         each++)
        if (each->field.offset == field.offset && each->field.shift == field.shift &&
            each->field.bits == field.bits)
            return each->range;
    return NULL;
}

void draft_add_length(struct draft *draft, uint32_t at, struct span counted)
{
    assert(draft->length_count < LENGTH(draft->lengths));
    put16(draft->bytes + at, counted.to == FRAME_END ? 0 : counted.to - counted.from);
    if (counted.to == FRAME_END)
        draft->lengths[draft->length_count++] = (struct length_field){at, counted.from};
}

void draft_add_checksum(struct draft *draft, struct coverage coverage)
{
    assert(draft->checksum_count < LENGTH(draft->checksums));
    put16(draft->bytes + coverage.at, 0);
    draft->checksums[draft->checksum_count++] = coverage;
}

void draft_plan_copies(struct draft *draft, struct frame *frame)
{
    const struct layout *layout = &frame->layout;
    frame->port_count = 1;
    if (layout->port_step) {
        frame->first_port = get16(draft->bytes + layout->port_at);
        frame->port_count += (UINT16_MAX - frame->first_port) / layout->port_step;
        draft_add_patch(draft, (struct patch){PATCH_COPY_PORT,
                                              .field = field_at_bit(8U * layout->port_at, 16)});
    }
    if (layout->address_step) {
        frame->first_address = get32(draft->bytes + layout->address_at);
        draft_add_patch(draft, (struct patch){PATCH_COPY_ADDRESS,
                                              .field = field_at_bit(8U * layout->address_at, 32)});
    }
    frame->port_reciprocal = ((UINT64_C(1) << FRAME_RECIPROCAL_BITS) - 1) / frame->port_count + 1;
}

void frame_add_onward(struct frame *frame, struct address first, const struct range *range,
                      struct arena *arena)
{
    struct destination_set *set = arena_allocate(arena, 1, sizeof *set);
    *set = (struct destination_set){frame->onward, first, range};
    frame->onward = set;
}

static bool is_inside(struct span span, struct field field)
{
    return field.offset >= span.from && field.offset + field.bytes <= span.to;
}

static bool crosses(struct span span, struct field field)
{
    return field.offset < span.to && field.offset + field.bytes > span.from &&
           !is_inside(span, field);
}

bool draft_straddles(const struct draft *draft, struct field field)
{
    for (const struct coverage *each = draft->checksums;
         each < draft->checksums + draft->checksum_count; each++)
        if (crosses(each->data, field) || crosses(each->src, field) || crosses(each->dst, field))
            return true;
    return false;
}

/* What each unit of the field adds to the sum of the span. */
static uint64_t weight_in(struct span span, struct field field)
{
    if (!is_inside(span, field))
        return 0;
    uint32_t ends_odd = (field.offset + field.bytes - span.from) % 2;
    return 1U << (field.shift + 8 * ends_odd) % 16;
}

static uint64_t negated(uint64_t value)
{
    return MODULUS - value % MODULUS;
}

static void add_length(struct linear_sum *sum, uint32_t from, uint64_t weight)
{
    sum->weights[VARIABLE_SIZE] += weight;
    sum->constant += weight * negated(from);
}

/* `inner` are the sums of the checksums that come before this one. */
static void add_span(const struct draft *draft, struct span span, const struct linear_sum *inner,
                     size_t inner_count, struct linear_sum *sum)
{
    uint32_t end = span.to == FRAME_END ? draft->header_bytes : span.to;
    sum->constant += sum_of_bytes(draft->bytes + span.from, end - span.from);
    if (span.to == FRAME_END)
        sum->weights[VARIABLE_PAYLOAD] += (end - span.from) % 2 ? 256 : 1;
    for (size_t i = 0; i < draft->patch_count; i++)
        sum->weights[VARIABLE_FIRST_PATCH + i] += weight_in(span, draft->patches[i].field);
    for (size_t i = 0; i < draft->length_count; i++)
        add_length(sum, draft->lengths[i].from,
                   weight_in(span, field_at_bit(8 * draft->lengths[i].at, 16)));
    for (size_t i = 0; i < inner_count; i++) {
        uint64_t weight = weight_in(span, field_at_bit(8 * draft->checksums[i].at, 16));
        sum->constant += weight * negated(inner[i].constant);
        for (size_t j = 0; j < VARIABLE_FIRST_PATCH + draft->patch_count; j++)
            sum->weights[j] += weight * negated(inner[i].weights[j]);
    }
}

static struct checksum_field solve(const struct draft *draft, size_t index, struct linear_sum *sums,
                                   struct arena *arena)
{
    const struct coverage *coverage = &draft->checksums[index];
    struct linear_sum *sum = &sums[index];
    sum->constant = coverage->is_bad;
    add_span(draft, coverage->data, sums, index, sum);
    if (coverage->src.to) {
        add_span(draft, coverage->src, sums, index, sum);
        add_span(draft, coverage->dst, sums, index, sum);
        sum->constant += coverage->protocol;
        if (coverage->data.to == FRAME_END)
            add_length(sum, coverage->data.from + coverage->trailer_bytes, 1);
        else
            sum->constant += coverage->data.to - coverage->data.from;
    }
    size_t variables = VARIABLE_FIRST_PATCH + draft->patch_count;
    struct term *terms = arena_allocate(arena, variables, sizeof *terms);
    uint32_t count = 0;
    for (uint32_t i = 0; i < variables; i++)
        if (sum->weights[i] % MODULUS)
            terms[count++] = (struct term){i, (uint32_t)(sum->weights[i] % MODULUS)};
    return (struct checksum_field){coverage->at, sum_fold(sum->constant),
                                   coverage->is_never_zero ? 0xffff : 0, count, terms};
}

static void *keep(struct arena *arena, const void *items, size_t count, size_t size)
{
    return memcpy(arena_allocate(arena, count, size), items, count * size);
}

static const uint32_t *sum_given_payload(const struct draft *draft, struct arena *arena)
{
    uint32_t *sums = arena_allocate(arena, draft->given_bytes + 1, sizeof *sums);
    for (uint32_t i = 0; i < draft->given_bytes; i++)
        sums[i + 1] =
            sums[i] + ((uint32_t)draft->bytes[draft->header_bytes + i] << (i % 2 ? 0 : 8));
    return sums;
}

static const struct stack *make_stack(const struct draft *draft, struct arena *arena)
{
    struct linear_sum *sums = must_allocate(draft->checksum_count + 1, sizeof *sums);
    struct checksum_field *checksums =
        arena_allocate(arena, draft->checksum_count, sizeof *checksums);
    for (size_t i = 0; i < draft->checksum_count; i++)
        checksums[i] = solve(draft, i, sums, arena);
    free(sums);
    struct stack stack = {
        .bytes = keep(arena, draft->bytes, draft->header_bytes + draft->given_bytes, 1),
        .given_bytes = draft->given_bytes,
        .given_sums = sum_given_payload(draft, arena),
        .patches = keep(arena, draft->patches, draft->patch_count, sizeof *draft->patches),
        .lengths = keep(arena, draft->lengths, draft->length_count, sizeof *draft->lengths),
        .checksums = checksums,
        .patch_count = (uint32_t)draft->patch_count,
        .length_count = (uint32_t)draft->length_count,
        .checksum_count = (uint32_t)draft->checksum_count,
    };
    return keep(arena, &stack, 1, sizeof stack);
}

/* For frame_write_plain(), which adds the lengths itself. */
static void sum_plain(const struct draft *draft, struct frame *frame)
{
    const struct coverage *transport = &draft->checksums[0];
    frame->sums.ip = sum_of_bytes(draft->bytes + frame->layout.ip_at, IPV4_BYTES);
    frame->sums.transport = sum_of_bytes(draft->bytes + transport->data.from,
                                         draft->header_bytes - transport->data.from);
    if (transport->src.to)
        frame->sums.transport +=
            transport->protocol + sum_of_bytes(draft->bytes + transport->src.from,
                                               transport->dst.to - transport->src.from);
}

void draft_finish(struct draft *draft, bool needs_stack, struct arena *arena, struct frame *frame)
{
    for (size_t i = 0; i < draft->patch_count; i++)
        field_set(draft->patches[i].field, draft->bytes, 0);
    frame->layout.header_bytes = (uint16_t)draft->header_bytes;
    frame->most_size = FRAME_MOST_SIZE;
    for (size_t i = 0; i < draft->length_count; i++)
        if (draft->lengths[i].from + UINT16_MAX < frame->most_size)
            frame->most_size = draft->lengths[i].from + UINT16_MAX;
    memset(frame->bytes, frame->layout.fill, sizeof frame->bytes);
    memcpy(frame->bytes, draft->bytes,
           draft->header_bytes < sizeof frame->bytes ? draft->header_bytes : sizeof frame->bytes);
    if (needs_stack || draft->header_bytes > sizeof frame->bytes)
        frame->stack = make_stack(draft, arena);
    else
        sum_plain(draft, frame);
}
