#include "runtime/ports.h"

#include "runtime/runtime_private.h"

#define FIRST_INTERVAL (100 * MILLISECOND)

static bool is_interface(const struct output_spec *spec)
{
    return strcmp(spec->kind->name, "interface") == 0;
}

bool ports_open(struct runtime *runtime, const struct scenario *scenario, struct error *error)
{
    if (json_array_size(scenario->receive) == 0)
        return true;
    if (runtime->pace == PACE_VIRTUAL)
        return fail_input(error, "nothing can be received, because nothing is sent on a network; "
                                 "add -i IFACE or --to HOST:PORT");
    runtime->receiver =
        receiver_create(&(struct receiver_options){.interval = FIRST_INTERVAL,
                                                   .packet_limit = NO_LIMIT,
                                                   .timestamps = runtime->settings.timestamps});
    for (size_t i = 0; i < json_array_size(scenario->receive); i++)
        if (!receiver_add_interface(runtime->receiver,
                                    json_string_value(json_array_get(scenario->receive, i)), true,
                                    error))
            return false;
    /* An interface that does not exist is the output's to complain of. */
    for (size_t i = 0; i < scenario->output_count; i++)
        if (is_interface(scenario->outputs[i]) && scenario->outputs[i]->mtu &&
            !receiver_add_interface(runtime->receiver, scenario->outputs[i]->target, false, error))
            return false;
    return receiver_start(runtime->receiver, error);
}

static struct address_span span_from(const struct frame *frame, const struct address *first,
                                     uint128 steps)
{
    size_t length = address_length(first);
    uint128 number = 0;
    for (size_t i = 0; i < length; i++)
        number = number << 8 | first->bytes[i];
    for (const struct range *range = frame->ranges; range && !frame->layout.tunnel_at;
         range = range->next)
        if (range->field.bytes == length && range->from == number)
            steps = range->last_step;
    struct address_span span = {*first, *first};
    number += steps;
    for (size_t i = length; i-- > 0; number >>= 8)
        span.last.bytes[i] = (uint8_t)number;
    return span;
}

void ports_answer_for(struct runtime *runtime, const struct source *plan, uint32_t copies)
{
    const struct frame *frame = &plan->frame;
    if (!runtime->receiver || plan->model.feed)
        return;
    struct address_span senders =
        span_from(frame, &frame->src,
                  copies && !frame->layout.tunnel_at ? (copies - 1) / frame->port_count : 0);
    struct address_span receivers = span_from(frame, &frame->dst, 0);
    for (size_t i = 0; i < plan->output_count; i++) {
        if (!is_interface(plan->outputs[i]))
            continue;
        receiver_answer_for(runtime->receiver, plan->outputs[i]->target, &senders, NULL);
        receiver_answer_for(runtime->receiver, NULL, &receivers, plan->outputs[i]->target);
    }
}
