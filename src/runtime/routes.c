#include "runtime/routes.h"

#include <stdlib.h>

#include "util/clock.h"
#include "util/log.h"
#include "util/task.h"

/* Opening a port can reset its card. */
#define OPEN_AGAIN_AFTER (10 * SECOND)

/* Most next hops answer in this, and the other sources need not wait for the rest. */
#define NEXT_HOP_WAIT (60 * MILLISECOND)

struct route route_of(const struct source *plan, size_t position)
{
    return (struct route){.frame = plan->frame,
                          .client = position == 0 ? plan->client : NULL,
                          .lease = plan->lease,
                          .source_name = plan->name,
                          .is_recorded = plan->kind->frames == FRAMES_RECORDED,
                          .keeps_payload = plan->keeps_payload,
                          .keeps_order = plan->has_server_output};
}

static void copy_addresses_to_files(const struct source *plan, struct route *routes)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (route_copies_first(plan, i))
            memcpy(routes[i].frame.bytes, routes[0].frame.bytes, 2 * MAC_BYTES);
}

void routes_readdress(const struct source *plan, struct route *routes, const struct output *output)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (plan->outputs[i] == output->spec)
            output->spec->kind->readdress(output, &routes[i]);
    copy_addresses_to_files(plan, routes);
}

struct move {
    const struct sources *sources;
    const struct output *output;
};

static void readdress(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct move *move = argument;
    for (size_t i = 0; i < move->sources->count; i++) {
        const struct live_source *source = move->sources->each[i];
        if (source->plan && source->parts[worker->index].routes)
            routes_readdress(source->plan, source->parts[worker->index].routes, move->output);
    }
}

void routes_watch(struct sources *sources)
{
    for (size_t i = 0; i < sources->outputs->count && !workers_have_halted(sources->workers); i++) {
        struct output *output = sources->outputs->each[i].output;
        if (sources->outputs->each[i].is_closing || !output->spec->kind->watch)
            continue;
        output->spec->kind->watch(output);
        if (output->has_new_next_hop)
            workers_call(sources->workers, readdress, &(struct move){sources, output});
        output->has_new_next_hop = false;
    }
}

struct new_route {
    const struct live_source *source;
    size_t position; /* among its outputs */
    uint8_t macs[2 * MAC_BYTES];
    size_t next_hop;
    bool is_unresolved;
};

struct swap {
    struct output *stale, *fresh;
    struct new_route *routes;
    size_t count, capacity;
};

static bool add_new_route(const struct live_source *source, struct swap *swap, struct error *error)
{
    size_t position = 0;
    while (source->plan->outputs[position] != swap->fresh->spec)
        position++;
    struct route route = route_of(source->plan, position);
    if (!swap->fresh->spec->kind->prepare(swap->fresh, &route, source->plan->count, error))
        return false;
    swap->routes =
        must_reserve(swap->routes, &swap->capacity, swap->count + 1, sizeof *swap->routes);
    swap->routes[swap->count] = (struct new_route){.source = source,
                                                   .position = position,
                                                   .next_hop = route.next_hop,
                                                   .is_unresolved = route.is_unresolved};
    memcpy(swap->routes[swap->count++].macs, route.frame.bytes, sizeof swap->routes->macs);
    return true;
}

static bool find_new_routes(const struct sources *sources, struct swap *swap, nanos wait,
                            struct error *error)
{
    bool found = true;
    swap->count = 0;
    swap->fresh->resolves_until = clock_monotonic() + wait;
    for (size_t i = 0; found && i < sources->count; i++) {
        if (source_uses(sources->each[i]->plan, swap->fresh->spec))
            found = add_new_route(sources->each[i], swap, error);
        task_yield(MEANWHILE_QUERIES);
    }
    swap->fresh->resolves_until = 0;
    return found;
}

static void change_ports(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct swap *swap = argument;
    struct port *port = swap->fresh->ports[worker->index];
    sender_remove_port(&worker->pump.sender, swap->stale->ports[worker->index]);
    sender_add_port(&worker->pump.sender, port);
    for (size_t i = 0; i < swap->count; i++) {
        const struct new_route *each = &swap->routes[i];
        struct route *routes = each->source->parts[worker->index].routes;
        if (!routes)
            continue;
        routes[each->position].port = port;
        memcpy(routes[each->position].frame.bytes, each->macs, sizeof each->macs);
        routes[each->position].next_hop = each->next_hop;
        routes[each->position].is_unresolved = each->is_unresolved;
        port->has_unresolved |= each->is_unresolved;
        copy_addresses_to_files(each->source->plan, routes);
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

static void commit(struct sources *sources, struct swap *swap)
{
    workers_call(sources->workers, change_ports, swap);
    task_leave(MEANWHILE_QUERIES);
    output_drain(swap->stale);
    task_enter();
    workers_call(sources->workers, inherit_counts, swap);
    struct live_output *live = outputs_find(sources->outputs, swap->fresh->spec);
    live->output = swap->fresh;
    live->failure_told = false;
}

/* The output is marked `is_reopening`, so it stays while other changes run. */
static bool replace(struct sources *sources, const struct output_spec *spec, bool only_waits,
                    struct error *error)
{
    struct swap swap = {.stale = outputs_find(sources->outputs, spec)->output};
    struct output_settings settings = swap.stale->settings;
    settings.waits_for_link = false;
    settings.only_waits = only_waits;
    task_leave(MEANWHILE_CHANGES);
    swap.fresh = output_open(spec, &settings, error);
    task_enter();
    /* Sources may end while next hops are awaited, so the routes that count are found at once. */
    bool reopened = swap.fresh && find_new_routes(sources, &swap, NEXT_HOP_WAIT, error) &&
                    find_new_routes(sources, &swap, 0, error) &&
                    (!workers_have_halted(sources->workers) || fail_running(error, SHUTTING_DOWN));
    if (reopened)
        commit(sources, &swap);
    task_leave(MEANWHILE_CHANGES);
    output_close(reopened ? swap.stale : swap.fresh);
    task_enter();
    free(swap.routes);
    return reopened;
}

static bool is_free_to_reopen(const struct live_output *live)
{
    return !live->is_reopening && !live->is_closing && live->launches == 0;
}

bool routes_reopen(struct sources *sources, const struct output_spec *spec, struct error *error)
{
    while (!is_free_to_reopen(outputs_find(sources->outputs, spec)))
        task_sleep(MILLISECOND);
    outputs_find(sources->outputs, spec)->is_reopening = true;
    bool reopened = replace(sources, spec, false, error);
    outputs_find(sources->outputs, spec)->is_reopening = false;
    return reopened;
}

static void revive(struct sources *sources, struct live_output *live)
{
    struct error error;
    const struct output_spec *spec = live->spec;
    bool is_new = live->output->settings.waits_for_link && live->output->is_waiting;
    const char *news = is_new ? "has come up" : "is back";
    live->is_reopening = true;
    /* The failed output may still hold the queues, so it goes first. */
    if (!live->output->is_waiting)
        replace(sources, spec, true, &error);
    ports_watch(sources->receiving->ports); /* on one cable, the next hop is our own receiver */
    if (replace(sources, spec, false, &error))
        log_info("%s %s, and its traffic %s", spec->target, news, is_new ? "begins" : "resumes");
    else
        log_warning("%s %s, but cannot be used yet: %s", spec->target, news, error.text);
    live = outputs_find(sources->outputs, spec);
    live->is_reopening = false;
    live->retry_at = output_is_absent(live->output) ? clock_monotonic() + OPEN_AGAIN_AFTER : 0;
}

void routes_revive(struct sources *sources)
{
    for (size_t i = 0; i < sources->outputs->count && !workers_have_halted(sources->workers); i++) {
        struct live_output *live = &sources->outputs->each[i];
        if (output_is_absent(live->output) && is_free_to_reopen(live) &&
            clock_monotonic() >= live->retry_at && live->spec->kind->has_returned(live->spec))
            revive(sources, live);
    }
}
