/* Keeps the routes of running sources up to date, as next hops move and interfaces come back. */
#pragma once

#include "runtime/sources.h"

/* The source's way to its output at `position`, before that output has prepared it. */
struct route route_of(const struct source *plan, size_t position);

/* A file gets the frames as the source's first output sends them. */
static inline bool route_copies_first(const struct source *plan, size_t position)
{
    return position > 0 && !plan->outputs[position]->kind->is_network && !plan->has_server_output;
}

/* Gives the routes to this output the addresses that their next hops have now. */
void routes_readdress(const struct source *plan, struct route *routes, const struct output *output);

/* Lets every output look at its link, and follows the next hops that have moved. */
void routes_watch(struct sources *sources);

/* Puts a fresh output under the sources that use it, once no launch needs the present one. */
bool routes_reopen(struct sources *sources, const struct output_spec *spec, struct error *error);

/* Reopens the outputs whose interfaces have been made again. */
void routes_revive(struct sources *sources);
