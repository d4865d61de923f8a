/* Gives running sources the MAC addresses that their next hops have now. */
#pragma once

#include "io/output.h"
#include "traffic/engine/source.h"

struct runtime;

/* Does nothing unless the output has found a change. */
void next_hops_follow(struct runtime *runtime, struct output *output);

/* A file gets the frames as the source's first output sends them. */
static inline bool route_copies_first(const struct source *plan, size_t position)
{
    return position > 0 && !plan->outputs[position]->kind->is_network && !plan->has_server_output;
}

/* On the worker, after the addresses of a source's first route may have changed. */
void next_hops_copy_to_files(const struct source *plan, struct route *routes);
