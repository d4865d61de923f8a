#include "runtime/ports.h"

#include "io/socket/target.h"
#include "measure/receive/threads.h"
#include "net/dpdk/device.h"
#include "net/host/forwarding.h"
#include "runtime/kept_ports.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/task.h"
#include "util/text.h"

#define FIRST_INTERVAL (100 * MILLISECOND)

/* A switch needs one learning frame for each VLAN, and more would be a load of their own. */
#define MOST_ANNOUNCED 4096

/* With two ports, what leaves by one most likely comes back on the other. */
static void warn_of_forwarding(const struct scenario *scenario)
{
    size_t ports = 0;
    const char *name = NULL;
    for (size_t i = 0; i < scenario->output_count; i++) {
        const char *target = scenario->outputs[i]->target;
        if (output_spec_is_interface(scenario->outputs[i]) && !is_dpdk_port(target) &&
            !scenario->outputs[i]->serves && ports++ > 0 &&
            (forwarding_is_on(target, AF_INET) || forwarding_is_on(target, AF_INET6)))
            name = target;
    }
    if (name)
        log_warning("this host forwards IP, so it may route on what comes back to %s; name each "
                    "port with --receive to stop that",
                    name);
}

/* A daemon may gain flows, and a replay has its own. */
static void warn_of_few_flows(const struct run_settings *settings, const struct scenario *scenario)
{
    double flows = settings->is_daemon ? INFINITY : 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        flows +=
            source->kind->frames == FRAMES_RECORDED ? INFINITY : source_first_load(source).copies;
    }
    receive_threads_warn_if_idle(settings->receive_threads,
                                 flows * (settings->spreads ? settings->threads : 1),
                                 "one thread reads each flow; raise --count, or \"count\"");
}

bool ports_open_devices(struct scenario *scenario, struct error *error)
{
    json_t *names = json_array();
    for (size_t i = 0; i < scenario->output_count; i++)
        if (output_spec_is_interface(scenario->outputs[i]))
            json_array_append_new(names, json_string(scenario->outputs[i]->target));
    json_array_extend(names, scenario->receive);
    json_array_extend(names, scenario->serving.interfaces);
    bool is_open = dpdk_open_all(names, error);
    json_decref(names);
    for (size_t i = 0; is_open && i < scenario->output_count; i++) {
        struct output_spec *spec = scenario->outputs[i];
        if (output_spec_is_interface(spec) && is_dpdk_port(spec->target))
            output_spec_ask_link(spec);
        if (spec->socket)
            socket_target_look_up(spec->socket);
    }
    return is_open;
}

bool ports_open(struct ports *ports, const struct scenario *scenario, struct error *error)
{
    ports->names = json_incref(scenario->receive);
    if (json_array_size(scenario->receive) == 0) {
        warn_of_forwarding(scenario);
        receive_threads_warn_if_idle(ports->settings->receive_threads, 0,
                                     "nothing is received; add --receive IFACE");
        return true;
    }
    if (ports->workers->pace == PACE_VIRTUAL)
        return fail_input(error, "nothing can be received, because nothing is sent on a network; "
                                 "add -i IFACE or --to HOST:PORT");
    ports->receiver = kept_ports_take_receiver(ports->settings->kept_ports);
    if (ports->receiver)
        return true;
    warn_of_few_flows(ports->settings, scenario);
    bool is_lasting = ports->settings->is_daemon;
    ports->receiver = receiver_create(&(struct receiver_options){
        FIRST_INTERVAL, NO_LIMIT, ports->settings->timestamps, ports->settings->receive_threads,
        is_lasting, ports->settings->plots_sources});
    for (size_t i = 0; i < json_array_size(scenario->receive); i++)
        if (!receiver_add_interface(ports->receiver,
                                    json_string_value(json_array_get(scenario->receive, i)), true,
                                    error))
            return false;
    /* An interface that does not exist is the output's to complain of. */
    for (size_t i = 0; i < scenario->output_count; i++)
        if (output_spec_is_interface(scenario->outputs[i]) &&
            (scenario->outputs[i]->mtu || is_lasting) &&
            !receiver_add_interface(ports->receiver, scenario->outputs[i]->target, false, error))
            return false;
    return receiver_start(ports->receiver, error);
}

void ports_close(struct ports *ports)
{
    kept_ports_put_receiver(ports->settings->kept_ports, ports->receiver);
    json_decref(ports->names);
}

void ports_answer_for(struct ports *ports, const struct source *plan, uint32_t copies)
{
    const struct frame *frame = &plan->frame;
    if (!ports->receiver || plan->kind->frames == FRAMES_NONE || plan->kind->make_dialer)
        return;
    if (plan->kind->frames == FRAMES_RECORDED) {
        if (output_spec_is_interface(plan->outputs[0]))
            receiver_replays(ports->receiver);
        return;
    }
    uint32_t laps = copies && !frame->layout.tunnel_at ? (copies - 1) / frame->port_count : 0;
    struct address_span span;
    for (size_t i = 0; i < plan->output_count; i++) {
        const char *target = plan->outputs[i]->target;
        if (!output_spec_is_interface(plan->outputs[i]))
            continue;
        for (size_t n = 0; address_span_of(&frame->src, frame->src_range, laps, n, &span); n++)
            receiver_answer_for(ports->receiver, target, &span, NULL);
        for (size_t n = 0; address_span_of(&frame->dst, frame->dst_range, 0, n, &span); n++)
            receiver_answer_for(ports->receiver, NULL, &span, target);
        for (const struct destination_set *set = frame->onward; set; set = set->next)
            for (size_t n = 0; address_span_of(&set->first, set->range, 0, n, &span); n++)
                receiver_answer_for(ports->receiver, NULL, &span, target);
    }
}

static struct sending_port port_of(const struct ports *ports, const struct output_spec *spec,
                                   bool must_cross)
{
    int number = output_spec_is_interface(spec)
                     ? receiver_port_among_several(ports->receiver, spec->target)
                     : -1;
    return (struct sending_port){number + 1, must_cross};
}

struct sending_port ports_sent_from(const struct ports *ports, const struct source *plan)
{
    return plan->output_count == 1 ? port_of(ports, plan->outputs[0], ports->settings->must_cross)
                                   : (struct sending_port){0};
}

void ports_warn_of_reflection(struct ports *ports)
{
    uint64_t reflected = receiver_borrow(ports->receiver)->reflected;
    receiver_give_back(ports->receiver);
    if (reflected > 0)
        log_warning("%s packets came back on the port that they left by; unless the far end is a "
                    "loopback, check the device's routes",
                    phrase_count(reflected).text);
}

void ports_expect_replay(struct ports *ports, struct live_source *source)
{
    const struct source *plan = source->plan;
    if (!ports->receiver || plan->kind->frames != FRAMES_RECORDED)
        return;
    bool has_two_ports = plan->has_server_output &&
                         !interfaces_are_one(plan->outputs[0]->target, plan->outputs[1]->target);
    for (unsigned side = 0; side <= plan->has_server_output; side++) {
        for (unsigned i = 0;
             i < ports->workers->count && output_spec_is_interface(plan->outputs[side]); i++) {
            struct route *routes = source->parts[i].routes;
            if (!routes)
                continue;
            const struct lane *lane = &source->parts[i].stream->lane;
            struct replay_origin origin = {
                source->position,
                source->stamp_source,
                side + lane->index * (1U + plan->has_server_output),
                lane->count * (1U + plan->has_server_output),
                receiver_port_number(ports->receiver, plan->outputs[side]->target),
                routes[side].frame.has_dst_mac,
                has_two_ports ? port_of(ports, plan->outputs[side], true)
                              : (struct sending_port){0},
                lane->count > 1};
            routes[side].replay = replay_log_open(receiver_replays(ports->receiver), origin);
        }
    }
}

void ports_watch(struct ports *ports)
{
    bool had_failed = ports->receiver && receiver_failure(ports->receiver);
    if (ports->receiver)
        receiver_watch(ports->receiver);
    if (ports->receiver && ports->settings->is_daemon && !had_failed &&
        receiver_failure(ports->receiver))
        log_warning("%s", receiver_failure(ports->receiver)->text);
    workers_follow_wall_clock(ports->workers, ports->receiver
                                                  ? receiver_wall_offset(ports->receiver)
                                                  : clock_wall_offset());
}

bool ports_prepare(struct ports *ports, const struct scenario *scenario, struct error *error)
{
    /* With two ports on one cable, the next hop is one of these addresses. */
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *plan = scenario->sources[i];
        ports_answer_for(ports, plan, (uint32_t)source_first_load(plan).copies);
        task_yield(MEANWHILE_CHANGES);
    }
    ports_watch(ports);
    if (ports->receiver && !ports->settings->is_daemon &&
        !receiver_await_carriers(ports->receiver, error))
        return false;
    bool is_trial = ports->receiver && ports->settings->kept_ports;
    for (size_t i = 0; is_trial && i < scenario->source_count && i < MOST_ANNOUNCED; i++)
        if (scenario->sources[i]->kind->frames == FRAMES_BUILT &&
            scenario->sources[i]->frame.dst.family)
            receiver_announce(ports->receiver, &scenario->sources[i]->frame);
    return true;
}
