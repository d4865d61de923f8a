/* Puts a fresh output under the sources that use it, as when an interface has been made again. */
#include <stdlib.h>

#include "runtime/next_hops.h"
#include "runtime/runtime_private.h"
#include "util/clock.h"
#include "util/log.h"

/* Opening a port can reset its card. */
#define OPEN_AGAIN_AFTER (10 * SECOND)

/* Most next hops answer in this, and clients need not wait for the rest. */
#define NEXT_HOP_WAIT (60 * MILLISECOND)

struct new_way {
    const struct live_source *source;
    size_t position; /* among its outputs */
    uint8_t macs[2 * MAC_BYTES];
    size_t next_hop;
    bool is_unresolved;
};

struct swap {
    struct output *stale, *fresh;
    struct new_way *ways;
    size_t count, capacity;
};

static bool find_new_ways(const struct runtime *runtime, struct swap *swap, struct error *error)
{
    for (size_t i = 0; i < runtime->source_count; i++) {
        const struct source *plan = runtime->sources[i]->plan;
        for (size_t position = 0; plan && position < plan->output_count; position++) {
            if (plan->outputs[position] != swap->fresh->spec)
                continue;
            struct route route = {.frame = plan->frame, .is_recorded = plan->model.feed != NULL};
            if (!swap->fresh->spec->kind->prepare(swap->fresh, &route, plan->count, error))
                return false;
            swap->ways =
                must_reserve(swap->ways, &swap->capacity, swap->count + 1, sizeof *swap->ways);
            swap->ways[swap->count] = (struct new_way){.source = runtime->sources[i],
                                                       .position = position,
                                                       .next_hop = route.next_hop,
                                                       .is_unresolved = route.is_unresolved};
            memcpy(swap->ways[swap->count++].macs, route.frame.bytes, sizeof swap->ways->macs);
        }
    }
    return true;
}

static void change_ports(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct swap *swap = argument;
    struct port *port = swap->fresh->ports[worker->index];
    sender_remove_port(&worker->pump.sender, swap->stale->ports[worker->index]);
    sender_add_port(&worker->pump.sender, port);
    for (const struct new_way *way = swap->ways; way < swap->ways + swap->count; way++) {
        struct route *routes = way->source->parts[worker->index].routes;
        if (!routes)
            continue;
        routes[way->position].port = port;
        memcpy(routes[way->position].frame.bytes, way->macs, sizeof way->macs);
        routes[way->position].next_hop = way->next_hop;
        routes[way->position].is_unresolved = way->is_unresolved;
        port->has_unresolved |= way->is_unresolved;
        next_hops_copy_to_files(way->source->plan, routes);
    }
}

/* Each worker adds to its own port, since it is that tally's only writer. */
static void inherit_counts(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct swap *swap = argument;
    const struct port *stale = swap->stale->ports[worker->index];
    struct port *fresh = swap->fresh->ports[worker->index];
    struct totals totals = {0};
    totals_add_tally(&totals, &stale->tally);
    counter_add(&fresh->tally.packets, totals.packets);
    counter_add(&fresh->tally.bytes, totals.bytes);
    counter_add(&fresh->tally.dropped, totals.dropped);
    for (int reason = 0; reason < REFUSALS; reason++)
        atomic_fetch_add(&fresh->refused[reason], counter_read(&stale->refused[reason]));
}

static bool replace(struct runtime *runtime, struct live_output *live, bool only_waits,
                    struct error *error)
{
    struct output_settings settings = live->output->settings;
    settings.waits_for_link = false;
    settings.only_waits = only_waits;
    struct swap swap = {.stale = live->output, .fresh = output_open(live->spec, &settings, error)};
    if (!swap.fresh)
        return false;
    swap.fresh->resolves_until = clock_monotonic() + NEXT_HOP_WAIT;
    bool reopened = find_new_ways(runtime, &swap, error);
    swap.fresh->resolves_until = 0;
    if (reopened) {
        runtime_call(runtime, change_ports, &swap);
        output_drain(swap.stale);
        runtime_call(runtime, inherit_counts, &swap);
        live->output = swap.fresh;
        live->failure_told = false;
    }
    output_close(reopened ? swap.stale : swap.fresh);
    free(swap.ways);
    return reopened;
}

bool outputs_reopen(struct runtime *runtime, struct live_output *live, struct error *error)
{
    return replace(runtime, live, false, error);
}

void outputs_revive(struct runtime *runtime)
{
    for (struct live_output *live = runtime->outputs;
         live < runtime->outputs + runtime->output_count; live++) {
        if (!output_is_absent(live->output) || clock_monotonic() < live->retry_at ||
            !live->spec->kind->has_returned(live->spec))
            continue;
        struct error error;
        bool is_new = live->output->settings.waits_for_link && live->output->is_waiting;
        const char *news = is_new ? "has come up" : "is back";
        /* The failed output may still hold the queues, so it goes first. */
        if (!live->output->is_waiting)
            replace(runtime, live, true, &error);
        ports_watch(runtime); /* on one cable, the next hop is our own receiver */
        if (outputs_reopen(runtime, live, &error))
            log_info("%s %s, and its traffic %s", live->spec->target, news,
                     is_new ? "begins" : "resumes");
        else
            log_warning("%s %s, but cannot be used yet: %s", live->spec->target, news, error.text);
        live->retry_at = output_is_absent(live->output) ? clock_monotonic() + OPEN_AGAIN_AFTER : 0;
    }
}
