#include "control/otg/tester.h"

#include <stdlib.h>

#include "control/otg/counters.h"
#include "net/host/link.h"
#include "util/clock.h"

#define SOURCE_PREFIX "flow "
#define SAMPLE_INTERVAL (500 * MILLISECOND)
#define HAND_OVER_TIME (25 * MILLISECOND)

#define USUAL_MAX_LAG (100 * MILLISECOND)
#define PATIENT_MAX_LAG (86400 * SECOND)

json_t *source_name_of(size_t flow, size_t source)
{
    return json_sprintf(SOURCE_PREFIX "%zu.%zu", flow, source);
}

size_t flow_of_source(const char *name, size_t *source)
{
    char *end;
    size_t flow = strtoul(name + strlen(SOURCE_PREFIX), &end, 10);
    *source = strtoul(end + 1, NULL, 10);
    return flow;
}

bool tester_describe_port(struct otg_port *port, struct error *error)
{
    const char *name = port->location;
    struct link link;
    if (!link_find(name, &link))
        return fail_input(error, "there is no interface \"%s\"; `ip link` lists them", name);
    if (!link.is_ethernet)
        return fail_input(error, "%s does not carry Ethernet frames; use one that does", name);
    if (!link.is_up)
        return fail_input(error, "%s is down; bring it up with `ip link set %s up`", name, name);
    port->speed = link_speed(name);
    port->mtu = link.mtu;
    port->mac = link.mac;
    return true;
}

static void see(void *context, size_t position, const struct arrived_frame *frames, size_t count)
{
    struct port_state *port = &((struct tester *)context)->ports[position];
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += wire_size(&frames[i]);
    port_capture_add(&port->capture, frames, count);
    port->bytes_rx += bytes;
    port->frames_rx += count;
}

static uint64_t excluded_ports(void *context, const char *name)
{
    size_t source;
    return ((struct tester *)context)->config->flows[flow_of_source(name, &source)].excluded_ports;
}

/* Every port receives, in the config's order. One that sends is an output, named by its location.
 */
static json_t *describe_ports(const struct otg_config *config)
{
    json_t *outputs = json_object();
    json_t *receive = json_array();
    for (size_t i = 0; i < config->port_count; i++)
        json_array_append_new(receive, json_string(config->ports[i].location));
    for (size_t i = 0; i < config->flow_count; i++) {
        const char *location = config->ports[config->flows[i].tx_port].location;
        json_object_set_new(outputs, location, json_pack("{ss}", "interface", location));
    }
    return json_pack("{so so}", "outputs", outputs, "receive", receive);
}

/* A flow that has a number of frames to send must send them all, however late. */
static nanos choose_max_lag(const struct otg_config *config)
{
    for (size_t i = 0; i < config->flow_count; i++)
        if (config->flows[i].packets > 0 && !config->flows[i].is_timed)
            return PATIENT_MAX_LAG;
    return USUAL_MAX_LAG;
}

static void on_sample(UNUSED evutil_socket_t fd, UNUSED short what, void *tester)
{
    counters_sample(tester);
}

static bool open_ports(struct tester *tester, struct event_base *base, struct run_settings settings,
                       struct error *error)
{
    settings.is_daemon = true;
    settings.watcher = &tester->watcher;
    settings.linger = 0; /* nobody can ask about a config that has been replaced */
    if (settings.max_lag == NEVER)
        settings.max_lag = choose_max_lag(tester->config);
    struct scenario scenario;
    json_t *root = describe_ports(tester->config);
    bool is_read = scenario_read(root, &(struct scenario_context){0}, &scenario, error);
    json_decref(root);
    if (!is_read)
        return false;
    tester->runtime = runtime_create(base, &settings, &scenario, false, error);
    scenario_free(&scenario);
    if (!tester->runtime)
        return false;
    struct timeval interval = clock_timeval(SAMPLE_INTERVAL);
    tester->sampler = event_new(base, -1, EV_PERSIST, on_sample, tester);
    if (!tester->sampler || evtimer_add(tester->sampler, &interval) != 0)
        memory_exhausted();
    counters_clear_ports(tester);
    return true;
}

struct tester *tester_create(struct event_base *base, const struct run_settings *settings,
                             struct otg_config *config, struct error *error)
{
    struct tester *tester = must_allocate(1, sizeof *tester);
    tester->config = config;
    tester->ports = must_allocate(config->port_count, sizeof *tester->ports);
    tester->flows = must_allocate(config->flow_count, sizeof *tester->flows);
    tester->watcher = (struct port_watcher){tester, see, excluded_ports};
    for (size_t i = 0; i < config->port_count; i++)
        port_capture_open(&tester->ports[i].capture, config->ports[i].capture);
    if (config->port_count == 0 || open_ports(tester, base, *settings, error))
        return tester;
    tester_free(tester);
    return NULL;
}

void tester_free(struct tester *tester)
{
    if (!tester)
        return;
    if (tester->sampler)
        event_free(tester->sampler);
    if (tester->runtime) {
        runtime_finish(tester->runtime);
        runtime_free(tester->runtime);
    }
    for (size_t i = 0; i < tester->config->port_count; i++)
        port_capture_close(&tester->ports[i].capture);
    otg_config_free(tester->config);
    free(tester->ports);
    free(tester->flows);
    free(tester);
}

void tester_await_arrivals(void)
{
    clock_sleep(HAND_OVER_TIME);
}
