/* A frame's bytes, and all that will vary in them, on their way to becoming a stack. */
#pragma once

#include "net/stack/stack.h"

#define FRAME_END UINT32_MAX

struct span {
    uint32_t from, to;
};

/* A checksum, by what it covers. */
struct coverage {
    uint32_t at;
    struct span data;
    struct span src, dst; /* for a pseudo-header, which also has the length of `data`; or empty */
    uint32_t protocol;
    uint32_t trailer_bytes; /* zeros that end `data`, and that its length leaves out */
    bool is_never_zero, is_bad;
};

/* A header has at most one length and one checksum. They are added from the innermost outwards. */
struct draft {
    uint8_t *bytes;
    uint32_t header_bytes;
    uint32_t given_bytes; /* of payload, which follow */
    size_t patch_count, length_count, checksum_count;
    struct patch patches[MOST_PATCHES];
    struct length_field lengths[LIMIT_LAYERS];
    struct coverage checksums[LIMIT_LAYERS];
};

/* Only the counts are cleared, since a scenario may have a million sources. */
void draft_begin(struct draft *draft, uint8_t *bytes);

void draft_add_patch(struct draft *draft, struct patch patch);

/* The range that a patch draws this field from, or NULL. */
const struct range *draft_range_at(const struct draft *draft, struct field field);

/* The field counts from `from` to `to`. */
void draft_add_length(struct draft *draft, uint32_t at, struct span counted);

void draft_add_checksum(struct draft *draft, struct coverage coverage);

/*
 * Gives each copy its own source port, and after the last port the next source address. They lie
 * where the frame's layout says, and each stays as it is where the layout's step for it is 0.
 */
void draft_plan_copies(struct draft *draft, struct frame *frame);

void frame_add_onward(struct frame *frame, struct address first, const struct range *range,
                      struct arena *arena);

/* Whether a checksum covers only part of the field. */
bool draft_straddles(const struct draft *draft, struct field field);

/* Gives the frame its template, and with `needs_stack` its stack. */
void draft_finish(struct draft *draft, bool needs_stack, struct arena *arena, struct frame *frame);
