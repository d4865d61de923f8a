#include "control/otg/counters.h"

#include <stdlib.h>

#include "measure/run_stats.h"
#include "util/clock.h"
#include "util/log.h"

/* NULL for a source from before the flow's last start. */
static struct flow_counters *counters_of(const struct tester *tester, const char *name,
                                         struct counters *all)
{
    size_t source = 0;
    size_t flow = name ? flow_of_source(name, &source) : 0;
    return name && source < tester->flows[flow].source_count ? &all->flows[flow] : NULL;
}

static void add_received(struct flow_counters *flow, const struct received_stats *received)
{
    if (received->packets > 0) {
        flow->first_arrival = nanos_min(flow->first_arrival, received->first_arrival);
        flow->last_arrival = nanos_max(flow->last_arrival, received->last_arrival);
    }
    flow->counts.frames_rx += received->packets;
    flow->counts.bytes_rx += received->bytes + FCS_BYTES * received->packets;
    flow->arrived += received->packets - received->duplicates;
    flow->lost += (uint64_t)fmax(received->lost, 0);
    flow->excused += received->excused;
    flow->link_down += received->link_down;
    if (isnan(received->latency.mean))
        return;
    flow->least_latency = fmin(flow->least_latency, received->latency.min);
    flow->most_latency = fmax(flow->most_latency, received->latency.max);
    flow->latency_sum += received->latency.mean * (double)received->packets;
    flow->timed += received->packets;
}

static void add_flows(const struct tester *tester, const struct run_stats *run,
                      struct counters *all)
{
    for (size_t i = 0; i < run->sources.count; i++) {
        const struct source_stats *source = &run->sources.items[i];
        struct flow_counters *flow = counters_of(tester, source->name, all);
        if (!flow)
            continue;
        flow->counts.frames_tx += source->sent.packets;
        flow->counts.bytes_tx += source->sent.bytes + FCS_BYTES * source->sent.packets;
        all->unsent += source->sent.dropped + source->sent.skipped;
    }
    for (size_t i = 0; i < run->received->sources.count; i++) {
        const struct received_stats *received = &run->received->sources.items[i];
        struct flow_counters *flow = counters_of(tester, received->name, all);
        if (!flow)
            continue;
        add_received(flow, received);
    }
}

static struct counts count_port(const struct tester *tester, size_t position,
                                const struct run_stats *run)
{
    const struct port_state *port = &tester->ports[position];
    struct counts counts = {.frames_rx = port->frames_rx - port->cleared.frames_rx,
                            .bytes_rx = port->bytes_rx - port->cleared.bytes_rx};
    for (size_t i = 0; i < run->outputs.count; i++) {
        const struct output_stats *output = &run->outputs.items[i];
        if (strcmp(output->name, tester->config->ports[position].location) != 0)
            continue;
        counts.frames_tx = output->packets - port->cleared.frames_tx;
        counts.bytes_tx = output->bytes + FCS_BYTES * output->packets - port->cleared.bytes_tx;
    }
    return counts;
}

struct counters *counters_read(struct tester *tester)
{
    const struct otg_config *config = tester->config;
    struct counters *all = must_allocate(1, sizeof *all + config->flow_count * sizeof *all->flows);
    if (!tester->runtime)
        return all;
    /* The states come first, so that a flow that has stopped has its final counts. */
    for (size_t i = 0; i < config->flow_count; i++)
        all->flows[i] = (struct flow_counters){.is_live = flow_is_live(&tester->flows[i]),
                                               .least_latency = NAN,
                                               .most_latency = NAN,
                                               .first_arrival = NEVER};
    all->time = clock_monotonic();
    struct run_stats *run = runtime_measure(tester->runtime, NULL);
    all->receiver_drops = run->received->capture_drops;
    add_flows(tester, run, all);
    for (size_t i = 0; i < config->port_count; i++)
        all->ports[i] = count_port(tester, i, run);
    json_decref(run_stats_finish(run, false));
    return all;
}

uint64_t counters_receiver_drops(struct tester *tester)
{
    struct counters *all = counters_read(tester);
    uint64_t drops = all->receiver_drops;
    free(all);
    return drops;
}

static void remember(struct history *history, nanos time, struct counts counts)
{
    history->samples[0] = history->samples[1];
    history->samples[1] = (struct sample){time, counts};
}

void counters_sample(struct tester *tester)
{
    struct counters *all = counters_read(tester);
    for (size_t i = 0; i < tester->config->port_count; i++)
        remember(&tester->ports[i].history, all->time, all->ports[i]);
    for (size_t i = 0; i < tester->config->flow_count; i++)
        remember(&tester->flows[i].history, all->time, all->flows[i].counts);
    /* Metrics have no place for a warning. */
    if (all->receiver_drops > 0 && !tester->warned_of_drops)
        log_warning(
            "this host dropped frames that reached it, so frames_rx is too low; lower the rate");
    if (all->unsent > 0 && !tester->warned_of_unsent)
        log_warning(
            "some frames could not be sent, so frames_tx is below what was asked for; check "
            "the port's link, or lower the rate");
    tester->warned_of_unsent = all->unsent > 0;
    tester->warned_of_drops = all->receiver_drops > 0;
    free(all);
}

struct history history_from_now(void)
{
    struct sample now = {.time = clock_monotonic()};
    return (struct history){{now, now}};
}

void counters_clear_ports(struct tester *tester)
{
    struct counters *all = counters_read(tester);
    for (size_t i = 0; i < tester->config->port_count; i++) {
        struct counts *cleared = &tester->ports[i].cleared;
        cleared->frames_tx += all->ports[i].frames_tx;
        cleared->bytes_tx += all->ports[i].bytes_tx;
        cleared->frames_rx += all->ports[i].frames_rx;
        cleared->bytes_rx += all->ports[i].bytes_rx;
        tester->ports[i].history = history_from_now();
    }
    free(all);
}
