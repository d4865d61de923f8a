#include "net/host/address_set.h"

#include <stdlib.h>

#include "util/limits.h"

static int compare(const struct address *a, const struct address *b)
{
    return a->family != b->family ? a->family - b->family
                                  : memcmp(a->bytes, b->bytes, address_length(a));
}

/* Whether some address lies between the two. */
static bool is_well_before(const struct address *a, const struct address *b)
{
    size_t length = address_length(a);
    return compare(a, b) < 0 && (a->family != b->family ||
                                 get_number(a->bytes, length) + 1 != get_number(b->bytes, length));
}

/* The first range that does not end before the address. */
static size_t position_of(const struct address_set *set, const struct address *address)
{
    size_t low = 0;
    for (size_t high = set->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (compare(&set->spans[middle].last, address) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool address_set_has(const struct address_set *set, const struct address *address)
{
    size_t at = position_of(set, address);
    return at < set->count && compare(&set->spans[at].first, address) <= 0;
}

bool address_set_add(struct address_set *set, const struct address_span *span)
{
    size_t first = position_of(set, &span->first);
    if (address_set_has(set, &span->first) && compare(&span->last, &set->spans[first].last) <= 0)
        return false;
    first -= first > 0 && !is_well_before(&set->spans[first - 1].last, &span->first);
    struct address_span whole = *span;
    size_t end = first;
    for (; end < set->count && !is_well_before(&span->last, &set->spans[end].first); end++) {
        if (compare(&set->spans[end].first, &whole.first) < 0)
            whole.first = set->spans[end].first;
        if (compare(&set->spans[end].last, &whole.last) > 0)
            whole.last = set->spans[end].last;
    }
    if (end == first && set->count == LIMIT_ANSWERED_RANGES)
        return false;
    set->spans = must_reserve(set->spans, &set->capacity, set->count + 1, sizeof whole);
    memmove(set->spans + first + 1, set->spans + end, (set->count - end) * sizeof whole);
    set->spans[first] = whole;
    set->count = set->count + 1 - (end - first);
    return true;
}

void address_set_free(struct address_set *set)
{
    free(set->spans);
}

bool address_span_of(const struct address *first, const struct range *range, uint32_t more,
                     size_t index, struct address_span *span)
{
    size_t length = address_length(first);
    bool has_gaps = range && (range->values || (range->step != 1 && -range->step != 1));
    if (!first->family || index > (has_gaps ? range->last : 0) || index >= LIMIT_ANSWERED_RANGES)
        return false;
    uint128 least = has_gaps ? range_value(range, index)
                    : range  ? range_least(range)
                             : get_number(first->bytes, length);
    *span = (struct address_span){*first, *first};
    put_number(span->first.bytes, length, least);
    put_number(span->last.bytes, length, least + (has_gaps ? 0 : range ? range->last : more));
    return true;
}
