#include "control/otg/metrics.h"

#include <math.h>
#include <stdlib.h>

#include "control/otg/counters.h"
#include "net/host/link.h"
#include "util/clock.h"
#include "util/text.h"

#define FLOW_COLUMNS "transmit frames_tx frames_rx bytes_tx bytes_rx frames_tx_rate frames_rx_rate"
#define PORT_COLUMNS FLOW_COLUMNS " bytes_tx_rate bytes_rx_rate location link capture"

/* How the API asks for one kind of row, and answers. */
struct table {
    const char *noun, *keys, *names, *columns, *all_columns, *result;
    json_t *(*row)(const struct tester *tester, const struct counters *counters, size_t position);
};

static void set_count(json_t *row, const char *key, uint64_t count)
{
    json_object_set_new(row, key, json_integer((json_int_t)count));
}

static void set_rate(json_t *row, const char *key, uint64_t count, uint64_t earlier, nanos span)
{
    double rate =
        count > earlier && span > 0 ? (double)(count - earlier) / nanos_to_seconds(span) : 0;
    json_object_set_new(row, key, json_real(rate));
}

/* One that is not sending has a rate of 0 at once. */
static json_t *common_row(const char *name, struct counts now, struct sample before, nanos time,
                          bool is_sending)
{
    json_t *row = json_pack("{ss}", "name", name);
    nanos span = time - before.time;
    set_count(row, "frames_tx", now.frames_tx);
    set_count(row, "frames_rx", now.frames_rx);
    set_count(row, "bytes_tx", now.bytes_tx);
    set_count(row, "bytes_rx", now.bytes_rx);
    set_rate(row, "frames_tx_rate", now.frames_tx, before.counts.frames_tx, is_sending ? span : 0);
    set_rate(row, "frames_rx_rate", now.frames_rx, before.counts.frames_rx, span);
    return row;
}

static bool is_sending(const struct tester *tester, const struct counters *counters, size_t flow)
{
    return counters->flows[flow].is_live && !tester->flows[flow].source->paused;
}

static json_t *port_row(const struct tester *tester, const struct counters *counters,
                        size_t position)
{
    const struct otg_port *port = &tester->config->ports[position];
    const struct port_state *state = &tester->ports[position];
    struct sample before = state->history.samples[0];
    struct counts now = counters->ports[position];
    nanos span = counters->time - before.time;
    bool sends = false;
    for (size_t i = 0; i < tester->config->flow_count; i++)
        sends |= tester->config->flows[i].tx_port == position && is_sending(tester, counters, i);
    json_t *row = common_row(port->name, now, before, counters->time, sends);
    set_rate(row, "bytes_tx_rate", now.bytes_tx, before.counts.bytes_tx, sends ? span : 0);
    set_rate(row, "bytes_rx_rate", now.bytes_rx, before.counts.bytes_rx, span);
    json_object_update_new(row,
                           json_pack("{ss ss ss ss}", "location", port->location, "link",
                                     link_has_carrier(port->location) ? "up" : "down", "capture",
                                     state->capture.is_running ? "started" : "stopped", "transmit",
                                     sends ? "started" : "stopped"));
    return row;
}

/* snappi reads JSON as YAML, to which 2e-5 and 1.7e18 are text. Hence a float, and whole times. */
static void add_measurements(json_t *row, const struct otg_flow *flow,
                             const struct flow_counters *own)
{
    double lost = (double)(own->lost + (own->is_live ? 0 : frames_on_the_way(own)));
    double judged = (double)own->arrived + lost;
    if (flow->wants_loss && judged > 0 && own->link_down == 0)
        json_object_set_new(row, "loss", json_real((float)(100 * lost / judged)));
    if (flow->wants_latency && own->timed > 0)
        json_object_set_new(row, "latency",
                            json_pack("{sf sf sf}", "minimum_ns", round(own->least_latency * 1e9),
                                      "maximum_ns", round(own->most_latency * 1e9), "average_ns",
                                      round(own->latency_sum / (double)own->timed * 1e9)));
    if (flow->wants_timestamps && own->counts.frames_rx > 0)
        json_object_set_new(row, "timestamps",
                            json_pack("{sI sI}", "first_timestamp_ns",
                                      (json_int_t)own->first_arrival, "last_timestamp_ns",
                                      (json_int_t)own->last_arrival));
}

static json_t *flow_row(const struct tester *tester, const struct counters *counters,
                        size_t position)
{
    const struct otg_config *config = tester->config;
    const struct otg_flow *flow = &config->flows[position];
    const struct flow_counters *own = &counters->flows[position];
    bool sends = is_sending(tester, counters, position);
    json_t *row = common_row(flow->name, own->counts, tester->flows[position].history.samples[0],
                             counters->time, sends);
    json_object_set_new(row, "transmit",
                        json_string(sends          ? "started"
                                    : own->is_live ? "paused"
                                                   : "stopped"));
    json_object_set_new(row, "port_tx", json_string(config->ports[flow->tx_port].name));
    if (__builtin_popcountll(~flow->excluded_ports) == 1)
        json_object_set_new(
            row, "port_rx",
            json_string(config->ports[__builtin_ctzll(~flow->excluded_ports)].name));
    if (flow->is_measured) {
        add_measurements(row, flow, own);
    } else {
        json_object_del(row, "frames_rx");
        json_object_del(row, "bytes_rx");
        json_object_del(row, "frames_rx_rate");
    }
    return row;
}

static bool awaits_frames(const struct tester *tester, const struct counters *counters)
{
    for (size_t i = 0; i < tester->config->flow_count; i++)
        if (tester->flows[i].has_settled && tester->config->flows[i].is_measured &&
            frames_on_the_way(&counters->flows[i]) > 0)
            return true;
    return false;
}

/* A client takes the counts of a flow that has stopped for final, so its last frames must be in. */
static struct counters *read_settled(struct tester *tester)
{
    struct counters *counters = counters_read(tester);
    bool must_wait = false;
    for (size_t i = 0; i < tester->config->flow_count; i++) {
        struct flow_state *flow = &tester->flows[i];
        bool has_ended = flow->source && !counters->flows[i].is_live;
        must_wait |= has_ended && !flow->has_settled;
        flow->has_settled = has_ended;
    }
    if (!must_wait)
        return counters;
    nanos deadline = clock_monotonic() + LONGEST_FLIGHT;
    struct counters *later = NULL;
    do {
        free(later);
        tester_await_arrivals();
        later = counters_read(tester);
    } while (awaits_frames(tester, later) && later->time < deadline);
    /* One that has ended meanwhile is told of next time. */
    for (size_t i = 0; i < tester->config->flow_count; i++)
        if (counters->flows[i].is_live)
            later->flows[i] = counters->flows[i];
    free(counters);
    return later;
}

/* Gives a bit for each column that is wanted. */
static bool read_columns(struct node list, const char *all, uint32_t *wanted)
{
    if (list.json && !node_list(list, 0, SIZE_MAX))
        return false;
    *wanted = json_array_size(list.json) > 0 ? 0 : UINT32_MAX;
    for (size_t i = 0; i < json_array_size(list.json); i++) {
        int column = 0;
        if (!node_word(node_item(&list, i), all, &column))
            return false;
        *wanted |= 1U << column;
    }
    return true;
}

static json_t *keep_columns(json_t *row, const char *all, uint32_t wanted)
{
    const char *key;
    json_t *value;
    void *next;
    json_object_foreach_safe(row, next, key, value)
    {
        int column = words_find(all, key);
        if (column >= 0 && !(wanted >> column & 1))
            json_object_del(row, key);
    }
    return row;
}

json_t *otg_get_metrics(struct tester *tester, struct node root)
{
    static const struct table port_table = {"port",       "port_names column_names",
                                            "port_names", "column_names",
                                            PORT_COLUMNS, "port_metrics",
                                            port_row};
    static const struct table flow_table = {"flow",       "flow_names metric_names",
                                            "flow_names", "metric_names",
                                            FLOW_COLUMNS, "flow_metrics",
                                            flow_row};
    struct node chosen;
    if (!otg_choice(&root, (struct otg_choices){"port flow", .usual = "port"}, &chosen))
        return NULL;
    bool is_port = otg_chose(chosen, "port");
    const struct table *table = is_port ? &port_table : &flow_table;
    json_t *positions = is_port ? tester->config->port_positions : tester->config->flow_positions;
    bool is_selected[LIMIT_OTG_FLOWS];
    uint32_t wanted = 0;
    if (!otg_keys(chosen, table->keys) ||
        !otg_select(node_member(&chosen, table->names), positions, table->noun, is_selected) ||
        !read_columns(node_member(&chosen, table->columns), table->all_columns, &wanted))
        return NULL;
    struct counters *counters = read_settled(tester);
    json_t *rows = json_array();
    for (size_t i = 0; i < json_object_size(positions); i++)
        if (is_selected[i])
            json_array_append_new(
                rows, keep_columns(table->row(tester, counters, i), table->all_columns, wanted));
    free(counters);
    return json_pack("{ss so}", "choice", table->result, table->result, rows);
}
