#include "control/otg/transmit.h"

#include <math.h>
#include <stdlib.h>

#include "control/otg/counters.h"

/* A source that is about to be started. */
struct next_source {
    size_t flow;
    uint64_t packets;
    bool is_first;  /* so the flow's counters start again */
    bool continues; /* so it has no delay */
    bool is_paused;
};

/* The caller frees its `sources`. */
static struct selection select_live(const struct tester *tester, const bool *is_selected)
{
    size_t count = tester->config->flow_count;
    struct selection live = {.sources = must_allocate(count, sizeof(struct live_source *))};
    for (size_t i = 0; i < count; i++)
        if (is_selected[i] && flow_is_live(&tester->flows[i]))
            live.sources[live.count++] = tester->flows[i].source;
    return live;
}

static void stop_flows(struct tester *tester, const bool *is_selected)
{
    nanos at;
    struct selection live = select_live(tester, is_selected);
    if (live.count > 0)
        runtime_stop(tester->runtime, live, &at);
    free(live.sources);
}

static void pause_flows(struct tester *tester, const bool *is_selected, bool paused)
{
    nanos at;
    struct error all_ended; /* meanwhile, which leaves nothing to do */
    struct selection live = select_live(tester, is_selected);
    if (live.count > 0)
        runtime_pause(tester->runtime, live, paused, &at, &all_ended);
    free(live.sources);
}

static json_t *describe_source(const struct tester *tester, struct next_source next)
{
    const struct otg_flow *flow = &tester->config->flows[next.flow];
    size_t number = next.is_first ? 0 : tester->flows[next.flow].source_count;
    json_t *source = json_copy(flow->source);
    json_object_set_new(source, "name", source_name_of(next.flow, number));
    json_object_set_new(source, "output",
                        json_string(tester->config->ports[flow->tx_port].location));
    json_object_set_new(source, "paused", json_boolean(next.is_paused));
    if (next.packets > 0)
        json_object_set_new(source, "packets", json_real((double)next.packets));
    if (next.continues)
        json_object_del(source, "start");
    return source;
}

static void note_start(struct tester *tester, struct next_source next, const char *name)
{
    struct flow_state *flow = &tester->flows[next.flow];
    struct selection named = runtime_select(tester->runtime, name);
    if (next.is_first || !flow->source)
        *flow = (struct flow_state){.history = history_from_now()};
    flow->source_count++;
    flow->source = named.sources[0];
    flow->packets = next.packets;
    flow->pps = tester->config->flows[next.flow].pps;
    flow->has_settled = false;
    free(named.sources);
}

/* All at one instant, or none. */
static bool start_sources(struct tester *tester, const struct next_source *next, size_t count,
                          struct error *error)
{
    nanos at;
    json_t *sources = json_array();
    json_t *request = json_pack("{so}", "sources", sources);
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(sources, describe_source(tester, next[i]));
    bool started = count == 0 || runtime_start(tester->runtime, request, names, &at, error);
    for (size_t i = 0; started && i < count; i++)
        note_start(tester, next[i], json_string_value(json_array_get(names, i)));
    json_decref(request);
    json_decref(names);
    if (!started) /* it is a place in a scenario, which the client has never seen */
        *error->place = '\0';
    return started;
}

/* The runtime would take a source for a port that has gone, and then send nothing. */
static bool check_ports(const struct otg_config *config, const bool *is_selected,
                        struct error *error)
{
    bool sends[LIMIT_OTG_PORTS] = {0};
    for (size_t i = 0; i < config->flow_count; i++)
        sends[config->flows[i].tx_port] |= is_selected[i];
    for (size_t i = 0; i < config->port_count; i++)
        if (sends[i] &&
            !tester_describe_port(&(struct otg_port){.location = config->ports[i].location}, error))
            return false;
    return true;
}

/* Those that are not live, from their beginnings. */
static bool start_flows(struct tester *tester, const bool *is_selected, bool clears,
                        struct error *error)
{
    const struct otg_config *config = tester->config;
    struct next_source *next = must_allocate(config->flow_count, sizeof *next);
    size_t count = 0;
    bool is_idle = true;
    for (size_t i = 0; i < config->flow_count; i++) {
        if (flow_is_live(&tester->flows[i]))
            is_idle = false;
        else if (is_selected[i])
            next[count++] = (struct next_source){i, config->flows[i].packets, .is_first = clears};
    }
    if (clears && is_idle && count > 0) {
        tester_await_arrivals();
        counters_clear_ports(tester);
    }
    bool started = start_sources(tester, next, count, error);
    free(next);
    return started;
}

bool transmit_set(struct tester *tester, enum transmit state, const bool *is_selected,
                  struct error *error)
{
    bool sends = state == TRANSMIT_START || state == TRANSMIT_RESUME;
    if (sends && !check_ports(tester->config, is_selected, error))
        return false;
    if (state == TRANSMIT_START || state == TRANSMIT_STOP)
        stop_flows(tester, is_selected);
    if (state == TRANSMIT_PAUSE)
        pause_flows(tester, is_selected, true);
    /* Before the paused ones go on, or one that then ended at once would start again. */
    if (sends && !start_flows(tester, is_selected, state == TRANSMIT_START, error))
        return false;
    if (state == TRANSMIT_RESUME)
        pause_flows(tester, is_selected, false);
    return true;
}

/* False where only a new source can do what the flow now asks. */
static bool rescale(struct tester *tester, size_t position, const struct otg_flow *old)
{
    const struct otg_flow *flow = &tester->config->flows[position];
    struct flow_state *state = &tester->flows[position];
    struct rescale change = {RESCALE_FACTOR, .factor = flow->pps / state->pps};
    struct error error;
    nanos at;
    return !flow->is_burst && !flow->is_timed && change.factor <= LIMIT_FACTOR &&
           change.factor >= 1 / LIMIT_FACTOR &&
           json_equal(json_object_get(flow->source, "size"),
                      json_object_get(old->source, "size")) &&
           runtime_rescale(tester->runtime, (struct selection){&state->source, .count = 1}, &change,
                           &at, &error);
}

/* What is left of a flow whose source has been stopped. False if nothing is. */
static bool plan_rest(const struct tester *tester, size_t position, struct next_source *next)
{
    const struct otg_flow *flow = &tester->config->flows[position];
    const struct flow_state *state = &tester->flows[position];
    struct totals totals = source_totals(state->source);
    uint64_t done = totals_scheduled(&totals);
    double left = done < state->packets ? (double)(state->packets - done) : 0;
    if (flow->is_timed)
        left = fmin(round(left * flow->pps / state->pps), LIMIT_EXACT);
    *next = (struct next_source){position, (uint64_t)left,
                                 .continues = done > 0 || state->source_count > 1,
                                 .is_paused = state->source->paused};
    return state->packets == 0 || left > 0;
}

bool transmit_update(struct tester *tester, struct otg_update *update, struct error *error)
{
    bool is_replaced[LIMIT_OTG_FLOWS] = {0};
    otg_update_apply(update, tester->config);
    for (size_t i = 0; i < update->count; i++) {
        size_t position = update->each[i].position;
        const struct otg_flow *old = &update->each[i].flow;
        is_replaced[position] = flow_is_live(&tester->flows[position]) &&
                                !json_equal(old->source, tester->config->flows[position].source) &&
                                !rescale(tester, position, old);
    }
    stop_flows(tester, is_replaced);
    struct next_source *next = must_allocate(update->count, sizeof *next);
    size_t count = 0;
    for (size_t i = 0; i < update->count; i++)
        if (is_replaced[update->each[i].position])
            count += plan_rest(tester, update->each[i].position, &next[count]);
    bool started = start_sources(tester, next, count, error);
    free(next);
    return started;
}
