#include "net/host/address_set.h"

#include <stdlib.h>

#include "util/limits.h"

/* Beyond this, a range counts with its gaps, so that it cannot fill a set. */
#define MOST_LISTED (LIMIT_ANSWERED_RANGES / 4)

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

static struct address_span span_between(int family, uint128 least, uint128 most)
{
    struct address_span span = {{.family = family}, {.family = family}};
    put_number(span.first.bytes, address_length(&span.first), least);
    put_number(span.last.bytes, address_length(&span.last), most);
    return span;
}

bool address_span_of(const struct address *first, const struct range *range, uint32_t more,
                     size_t index, struct address_span *span)
{
    bool has_gaps = range && (range->values || (range->step != 1 && -range->step != 1));
    bool is_listed = has_gaps && range->last < MOST_LISTED;
    if (!first->family || index > (is_listed ? range->last : 0))
        return false;
    uint128 number =
        is_listed ? range_value(range, index) : get_number(first->bytes, address_length(first));
    *span = range && !is_listed ? span_between(first->family, range_least(range), range_most(range))
                                : span_between(first->family, number, number + (range ? 0 : more));
    return true;
}

struct address_set address_set_of(const struct address *first, const struct range *range,
                                  uint32_t more)
{
    struct address_set set = {0};
    struct address_span span;
    for (size_t n = 0; address_span_of(first, range, more, n, &span); n++)
        address_set_add(&set, &span);
    return set;
}
