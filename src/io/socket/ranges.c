#include "io/socket/ranges.h"

#include "net/stack/stack.h"
#include "util/stable_math.h"

/* The innermost packet's range for a key that is bound, or NULL. */
static const struct range *range_of(const struct route *route, unsigned key)
{
    const struct stack *stack = route->frame.stack;
    const struct layout *layout = &route->frame.layout;
    if (!stack || !(bindings_keys(route) & key))
        return NULL;
    uint32_t end = key == BIND_SRC ? layout->address_at + 4U : layout->port_at + 2U;
    for (uint32_t i = 0; i < stack->patch_count; i++) {
        const struct patch *patch = &stack->patches[i];
        if (patch->kind == PATCH_RANGE && (uint32_t)patch->field.offset + patch->field.bytes == end)
            return patch->range;
    }
    return NULL;
}

unsigned ranges_keys(const struct route *route)
{
    return (range_of(route, BIND_SRC) ? BIND_SRC : 0U) |
           (range_of(route, BIND_SRC_PORT) ? BIND_SRC_PORT : 0U);
}

static double count_values(const struct range *range)
{
    return range ? (double)range->last + 1 : 1;
}

/* Two ranges that both go in order meet only in some pairs. */
static bool are_in_step(const struct range *addresses, const struct range *ports)
{
    return addresses && ports && addresses->pick == PICK_NEXT && ports->pick == PICK_NEXT;
}

double ranges_count_ends(const struct route *route)
{
    const struct range *addresses = range_of(route, BIND_SRC);
    const struct range *ports = range_of(route, BIND_SRC_PORT);
    double pairs = count_values(addresses) * count_values(ports);
    if (!are_in_step(addresses, ports))
        return pairs;
    uint64_t port_count = (uint64_t)ports->last + 1;
    uint64_t rest = (uint64_t)(addresses->last % port_count) + 1; /* all would not fit 64 bits */
    return pairs / (double)common_divisor(port_count, rest);
}

struct local_end ranges_end_at(const struct route *route, struct local_end local, size_t position)
{
    const struct range *addresses = range_of(route, BIND_SRC);
    const struct range *ports = range_of(route, BIND_SRC_PORT);
    if (ports)
        local.port = (uint16_t)range_value(ports, position % (ports->last + 1));
    if (!addresses)
        return local;
    position /= ports && !are_in_step(addresses, ports) ? (size_t)ports->last + 1 : 1;
    uint128 value = range_value(addresses, position % (addresses->last + 1));
    for (size_t i = local.address.family == AF_INET6 ? 16 : 4; i-- > 0; value >>= 8)
        local.address.bytes[i] = (uint8_t)value;
    return local;
}

/* Copies have sockets of their own where they differ in a key that is no range. */
static uint32_t count_distinct_copies(const struct route *route, uint32_t copies, uint32_t slots)
{
    unsigned keys = bindings_keys(route);
    unsigned fixed = keys & ~ranges_keys(route);
    uint32_t most = !(keys & BIND_SRC_PORT) ? slots
                    : fixed & BIND_SRC_PORT ? route->frame.port_count
                    : fixed & BIND_SRC      ? frame_lap(&route->frame, copies) + 1
                                            : 1;
    return copies < most ? copies : most;
}

unsigned ranges_fit(struct route *route, uint32_t copies, uint32_t slots, size_t room)
{
    static const unsigned left_out[] = {0, BIND_SRC_PORT, BIND_SRC};
    unsigned ranged = ranges_keys(route);
    unsigned before = route->unbound_keys;
    for (size_t i = 0; i < LENGTH(left_out); i++) {
        if (left_out[i] & ~ranged)
            continue;
        route->unbound_keys = before | left_out[i];
        if (!ranges_keys(route) ||
            ranges_count_ends(route) * count_distinct_copies(route, copies, slots) <= (double)room)
            return left_out[i];
    }
    route->unbound_keys = before | ranged;
    return ranged;
}
