#include "io/socket/target.h"

bool socket_target_parse(struct node node, bool is_stream, struct output_spec *spec)
{
    struct socket_target *target = spec->socket = arena_allocate(node.arena, 1, sizeof *target);
    if (!node_endpoint(node, &target->endpoint))
        return false;
    target->is_stream = is_stream;
    target->family = endpoint_guess_family(&target->endpoint);
    return true;
}

void socket_target_look_up(struct socket_target *target)
{
    if (!target->is_looked_up &&
        endpoint_resolve_with_zone(&target->endpoint, &target->address, &target->failure))
        target->family = target->address.any.sa_family;
    target->is_looked_up = true;
}

bool socket_target_address(struct socket_target *target, struct socket_address *address,
                           struct error *error)
{
    socket_target_look_up(target);
    if (target->failure.status) {
        *error = target->failure;
        return false;
    }
    *address = target->address;
    return true;
}
