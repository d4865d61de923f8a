/* A set of IP addresses of both versions, kept as sorted ranges. */
#pragma once

#include "net/packet/frame.h"

/* Both ends are included. */
struct address_span {
    struct address first, last;
};

/*
 * The addresses that a frame takes: those of `range`, or without one `first` and `more` after it.
 * A list or a step leaves gaps, so `index` counts through the spans. False past the last.
 */
bool address_span_of(const struct address *first, const struct range *range, uint32_t more,
                     size_t index, struct address_span *span);

/* Zeroed, it is empty. No two of its ranges overlap or touch. */
struct address_set {
    struct address_span *spans;
    size_t count, capacity;
};

/* All that address_span_of() gives. */
struct address_set address_set_of(const struct address *first, const struct range *range,
                                  uint32_t more);

/* Whether it grew. One that would need more than LIMIT_ANSWERED_RANGES stays as it is. */
bool address_set_add(struct address_set *set, const struct address_span *span);
bool address_set_has(const struct address_set *set, const struct address *address);
void address_set_free(struct address_set *set);
