#include "runtime/ports.h"

#include <stdlib.h>

#include "net/host/forwarding.h"
#include "runtime/kept_ports.h"
#include "runtime/runtime_private.h"
#include "runtime/wall_clock.h"
#include "util/log.h"
#include "util/text.h"

#define FIRST_INTERVAL (100 * MILLISECOND)

/* A switch needs one learning frame for each VLAN, and more would be a load of their own. */
#define MOST_ANNOUNCED 4096

static bool is_interface(const struct output_spec *spec)
{
    return strcmp(spec->kind->name, "interface") == 0;
}

/* With two ports, what leaves by one most likely comes back on the other. */
static void warn_of_forwarding(const struct scenario *scenario)
{
    size_t ports = 0;
    const char *name = NULL;
    for (size_t i = 0; i < scenario->output_count; i++) {
        const char *target = scenario->outputs[i]->target;
        if (is_interface(scenario->outputs[i]) && ports++ > 0 &&
            (forwarding_is_on(target, AF_INET) || forwarding_is_on(target, AF_INET6)))
            name = target;
    }
    if (name)
        log_warning("this host forwards IP, so it may route on what comes back to %s; name each "
                    "port with --receive to stop that",
                    name);
}

bool ports_open(struct runtime *runtime, const struct scenario *scenario, struct error *error)
{
    if (json_array_size(scenario->receive) == 0) {
        warn_of_forwarding(scenario);
        return true;
    }
    if (runtime->pace == PACE_VIRTUAL)
        return fail_input(error, "nothing can be received, because nothing is sent on a network; "
                                 "add -i IFACE or --to HOST:PORT");
    runtime->receiver = kept_ports_take_receiver(runtime->settings.kept_ports);
    if (runtime->receiver)
        return true;
    bool is_lasting = runtime->settings.is_daemon;
    runtime->receiver = receiver_create(&(struct receiver_options){
        FIRST_INTERVAL, NO_LIMIT, runtime->settings.timestamps, is_lasting});
    for (size_t i = 0; i < json_array_size(scenario->receive); i++)
        if (!receiver_add_interface(runtime->receiver,
                                    json_string_value(json_array_get(scenario->receive, i)), true,
                                    error))
            return false;
    /* An interface that does not exist is the output's to complain of. */
    for (size_t i = 0; i < scenario->output_count; i++)
        if (is_interface(scenario->outputs[i]) && (scenario->outputs[i]->mtu || is_lasting) &&
            !receiver_add_interface(runtime->receiver, scenario->outputs[i]->target, false, error))
            return false;
    return receiver_start(runtime->receiver, error);
}

void ports_answer_for(struct runtime *runtime, const struct source *plan, uint32_t copies)
{
    const struct frame *frame = &plan->frame;
    if (!runtime->receiver || plan->http) /* which has no frames */
        return;
    if (plan->model.feed) {
        if (is_interface(plan->outputs[0]))
            receiver_replays(runtime->receiver);
        return;
    }
    struct address_span senders =
        address_span_of(frame, &frame->src,
                        copies && !frame->layout.tunnel_at ? (copies - 1) / frame->port_count : 0);
    struct address_span receivers = address_span_of(frame, &frame->dst, 0);
    for (size_t i = 0; i < plan->output_count; i++) {
        if (!is_interface(plan->outputs[i]))
            continue;
        receiver_answer_for(runtime->receiver, plan->outputs[i]->target, &senders, NULL);
        receiver_answer_for(runtime->receiver, NULL, &receivers, plan->outputs[i]->target);
    }
}

static struct sending_port port_of(const struct runtime *runtime, const struct output_spec *spec,
                                   bool must_cross)
{
    int number =
        is_interface(spec) ? receiver_port_among_several(runtime->receiver, spec->target) : -1;
    return (struct sending_port){number + 1, must_cross};
}

struct sending_port ports_sent_from(const struct runtime *runtime, const struct source *plan)
{
    return plan->output_count == 1
               ? port_of(runtime, plan->outputs[0], runtime->settings.must_cross)
               : (struct sending_port){0};
}

void ports_warn_of_reflection(struct runtime *runtime)
{
    uint64_t reflected = receiver_borrow(runtime->receiver)->reflected;
    receiver_give_back(runtime->receiver);
    if (reflected > 0)
        log_warning("%s packets came back on the port that they left by; unless the far end is a "
                    "loopback, check the device's routes",
                    phrase_count(reflected).text);
}

void ports_expect_replay(struct runtime *runtime, struct live_source *source)
{
    const struct source *plan = source->plan;
    if (!runtime->receiver || !plan->model.feed)
        return;
    bool has_two_ports =
        plan->has_server_output && strcmp(plan->outputs[0]->target, plan->outputs[1]->target) != 0;
    for (unsigned side = 0; side <= plan->has_server_output; side++) {
        for (unsigned i = 0; i < runtime->worker_count && is_interface(plan->outputs[side]); i++) {
            struct route *routes = source->parts[i].routes;
            if (!routes)
                continue;
            struct replay_origin origin = {
                source->position,
                source->stamp_source,
                side,
                receiver_port_number(runtime->receiver, plan->outputs[side]->target),
                routes[side].frame.has_dst_mac,
                has_two_ports ? port_of(runtime, plan->outputs[side], true)
                              : (struct sending_port){0}};
            routes[side].replay = replay_log_open(receiver_replays(runtime->receiver), origin);
        }
    }
}

void ports_note_replays(struct runtime *runtime)
{
    if (!runtime->receiver || !receiver_is_replaying(runtime->receiver))
        return;
    for (size_t i = 0; i < runtime->source_count; i++)
        if (runtime->sources[i]->plan && runtime->sources[i]->has_feed)
            return;
    receiver_end_replays(runtime->receiver, runtime->settings.linger);
}

void ports_watch(struct runtime *runtime)
{
    bool had_failed = runtime->receiver && receiver_failure(runtime->receiver);
    if (runtime->receiver)
        receiver_watch(runtime->receiver);
    if (runtime->receiver && runtime->settings.is_daemon && !had_failed &&
        receiver_failure(runtime->receiver))
        log_warning("%s", receiver_failure(runtime->receiver)->text);
    wall_clock_follow(runtime);
}

bool ports_prepare(struct runtime *runtime, const struct scenario *scenario, struct error *error)
{
    /* With two ports on one cable, the next hop is one of these addresses. */
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *plan = scenario->sources[i];
        ports_answer_for(runtime, plan, (uint32_t)source_load(plan, plan->count, 1).copies);
    }
    ports_watch(runtime);
    if (runtime->receiver && !runtime->settings.is_daemon &&
        !receiver_await_carriers(runtime->receiver, error))
        return false;
    /* An idle daemon, like a pause between trials, has not been watching its links. */
    for (size_t i = 0; i < runtime->output_count; i++)
        if (is_interface(runtime->outputs[i].spec))
            runtime->outputs[i].spec->kind->watch(runtime->outputs[i].output);
    if (runtime->is_running)
        outputs_revive(runtime);
    bool is_trial = runtime->receiver && runtime->settings.kept_ports;
    for (size_t i = 0; is_trial && i < scenario->source_count && i < MOST_ANNOUNCED; i++)
        if (!scenario->sources[i]->model.feed)
            receiver_announce(runtime->receiver, &scenario->sources[i]->frame);
    return true;
}

void ports_stop_leak(struct runtime *runtime)
{
    struct error leak;
    if (!runtime->receiver || runtime->live_count == 0 ||
        !receiver_is_leaking(runtime->receiver, &leak))
        return;
    struct selection senders = runtime_select(runtime, NULL);
    size_t count = 0;
    for (size_t i = 0; i < senders.count; i++) {
        const struct source *plan = senders.sources[i]->plan;
        bool uses_interface = false;
        for (size_t j = 0; plan && j < plan->output_count; j++)
            uses_interface |= is_interface(plan->outputs[j]);
        if (uses_interface)
            senders.sources[count++] = senders.sources[i];
    }
    senders.count = count;
    nanos at;
    if (count > 0) {
        log_warning("the sources that send on interfaces are stopped: %s", leak.text);
        runtime_stop(runtime, senders, &at);
    }
    free(senders.sources);
}
