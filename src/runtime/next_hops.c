#include "runtime/next_hops.h"

#include "runtime/runtime_private.h"

struct move {
    const struct runtime *runtime;
    const struct output *output;
};

void next_hops_copy_to_files(const struct source *plan, struct route *routes)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (route_copies_first(plan, i))
            memcpy(routes[i].frame.bytes, routes[0].frame.bytes, 2 * MAC_BYTES);
}

static void readdress(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct move *move = argument;
    for (size_t i = 0; i < move->runtime->source_count; i++) {
        const struct live_source *source = move->runtime->sources[i];
        struct route *routes = source->plan ? source->parts[worker->index].routes : NULL;
        for (size_t j = 0; routes && j < source->plan->output_count; j++)
            if (source->plan->outputs[j] == move->output->spec)
                move->output->spec->kind->readdress(move->output, &routes[j]);
        if (routes)
            next_hops_copy_to_files(source->plan, routes);
    }
}

void next_hops_follow(struct runtime *runtime, struct output *output)
{
    if (!output->has_new_next_hop)
        return;
    output->has_new_next_hop = false;
    runtime_call(runtime, readdress, &(struct move){runtime, output});
}
