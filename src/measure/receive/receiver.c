#include "measure/receive/receiver.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "measure/receive/forwarding_guard.h"
#include "measure/receive/threads.h"
#include "net/dpdk/device.h"
#include "net/host/carrier.h"
#include "util/clock.h"
#include "util/task.h"

#define MOST_PORTS (2 * LIMIT_OUTPUTS)

/* The kernel hands a ring's last block over only after a few ticks. */
#define LAST_BLOCK_WAIT (25 * MILLISECOND)
#define DRAIN_LIMIT (2 * SECOND)

struct receiver {
    struct receiver_options options;
    struct shared_meter shared;
    struct arrival_clock first_clock;
    struct stamp_clock stamp_clock;

    struct receiving_port ports[MOST_PORTS];
    size_t port_count, measuring_count;
    struct tap **taps; /* the ports' and the sockets */
    size_t tap_count, tap_capacity;

    struct replay_log *replays; /* or NULL */
    struct forwarding_guard guard;
    struct error failure;
    struct receive_threads *threads; /* or NULL */
};

static void start_meter(struct receiver *receiver)
{
    receiver->shared.meter = meter_create("kernel", receiver->options.interval);
    receiver->shared.meter->limit = receiver->options.packet_limit;
    receiver->shared.meter->stamp_clock = receiver->stamp_clock;
    if (receiver->options.is_lasting)
        receiver->shared.meter->began_at = clock_monotonic() + receiver->first_clock.origin;
    receiver->shared.meter->timelines_left =
        receiver->options.plots_sources ? LIMIT_PLOTTED_SOURCES : 0;
}

struct receiver *receiver_create(const struct receiver_options *options)
{
    struct receiver *receiver = must_allocate(1, sizeof *receiver);
    receiver->options = *options;
    receiver->shared.watcher = options->watcher;
    receiver->first_clock = arrival_clock_start(clock_monotonic(), clock_wall_offset());
    start_meter(receiver);
    receiver->shared.discard = meter_create("kernel", options->interval);
    receiver->shared.discard->limit = 0;
    /* It is held too briefly to be worth sleeping for. */
    receiver->shared.lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    return receiver;
}

static void add_tap(struct receiver *receiver, struct tap *tap)
{
    tap->clock = receiver->first_clock;
    tap->shared = &receiver->shared;
    receiver->taps = must_reserve(receiver->taps, &receiver->tap_capacity, receiver->tap_count + 1,
                                  sizeof(struct tap *));
    receiver->taps[receiver->tap_count++] = tap;
}

int receiver_port_number(const struct receiver *receiver, const char *interface)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (interfaces_are_one(receiver->ports[i].name, interface))
            return (int)i;
    return -1;
}

int receiver_port_among_several(const struct receiver *receiver, const char *interface)
{
    return receiver->measuring_count > 1 ? receiver_port_number(receiver, interface) : -1;
}

bool receiver_add_interface(struct receiver *receiver, const char *name, bool measures,
                            struct error *error)
{
    if (receiver_port_number(receiver, name) >= 0)
        return true;
    if (strlen(name) >= IF_NAMESIZE && !is_dpdk_port(name))
        return fail_input(
            error, "there is no interface \"%.60s\" to receive on; `ip link` lists them", name);
    struct receiving_port *port = &receiver->ports[receiver->port_count++];
    port->name = must_copy_text(name);
    port->timestamps = receiver->options.timestamps;
    port->lock = &receiver->shared.lock;
    bool is_open = receiving_port_open(port, measures ? receiver->options.threads : 0,
                                       receiver->options.is_lasting, error);
    for (unsigned i = 0; i < port->queue_count; i++) {
        port->queues[i]->port = (int)receiver->port_count;
        port->queues[i]->thread = i;
        add_tap(receiver, port->queues[i]);
    }
    if (port->responder)
        add_tap(receiver, &port->responder->tap);
    if (!is_open)
        return false;
    assert(port->responder);
    port->responder->next = receiver->ports[0].responder->next;
    receiver->ports[0].responder->next = port->responder;
    receiver->measuring_count += measures;
    return true;
}

bool receiver_add_socket(struct receiver *receiver, const struct endpoint *endpoint,
                         struct error *error)
{
    if (receiver->options.timestamps == TIMESTAMPS_HARDWARE)
        return fail_input(error, "a socket has no hardware timestamps; use -i IFACE");
    struct tap *tap = socket_tap_open(endpoint, error);
    if (!tap)
        return false;
    tap->thread = (unsigned)(receiver->tap_count % receiver->options.threads);
    add_tap(receiver, tap);
    return true;
}

bool receiver_await_carriers(struct receiver *receiver, struct error *error)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].queue_count > 0 && !carrier_await(receiver->ports[i].name, error))
            return false;
    return true;
}

struct meter *receiver_borrow(struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->shared.lock);
    return receiver->shared.meter;
}

void receiver_give_back(struct receiver *receiver)
{
    pthread_mutex_unlock(&receiver->shared.lock);
}

void receiver_answer_for(struct receiver *receiver, const char *interface,
                         const struct address_span *span, const char *except)
{
    receiver_borrow(receiver);
    /* With one port, the traffic must come back to where it left. */
    except = receiver->measuring_count > 1 ? except : NULL;
    for (size_t i = 0; i < receiver->port_count; i++) {
        const struct receiving_port *port = &receiver->ports[i];
        if (interface ? interfaces_are_one(port->name, interface)
                      : port->queue_count > 0 &&
                            (!except || !interfaces_are_one(port->name, except)))
            address_set_add(&port->responder->addresses, span);
    }
    receiver_give_back(receiver);
    forwarding_guard_add(&receiver->guard, span, interface != NULL);
}

void receiver_serve_on(struct receiver *receiver, const char *interface)
{
    receiver->ports[receiver_port_number(receiver, interface)].serves = true;
    receiver->guard.is_current = false;
}

bool receiver_hand_over(struct receiver *receiver, const char *interface, frame_taker *take,
                        void *context)
{
    struct receiving_port *port = &receiver->ports[receiver_port_number(receiver, interface)];
    receiver_borrow(receiver);
    port->arrivals.hand_over = take;
    port->arrivals.hand_over_context = context;
    receiver_give_back(receiver);
    return port->queue_count > 0;
}

void receiver_observe(struct receiver *receiver, const char *interface,
                      struct packet_observer observer)
{
    int number = receiver_port_number(receiver, interface);
    if (number < 0)
        return;
    receiver_borrow(receiver);
    receiver->ports[number].arrivals.observer = observer;
    receiver_give_back(receiver);
}

static void share_replays(struct receiver *receiver, struct replay_log *log)
{
    receiver->replays = log;
    for (size_t i = 0; i < receiver->port_count; i++) {
        struct receiving_port *port = &receiver->ports[i];
        port->responder->replays =
            (struct replayed_addresses){log, (int)i, port->queue_count > 0,
                                        port->queue_count > 0 && receiver->measuring_count == 1};
        port->arrivals.replays = log;
    }
}

struct replay_log *receiver_replays(struct receiver *receiver)
{
    if (!receiver->replays) {
        receiver_borrow(receiver);
        share_replays(receiver, replay_log_create());
        receiver_give_back(receiver);
    }
    receiver->guard.covers_all_until = NEVER;
    return receiver->replays;
}

bool receiver_is_replaying(const struct receiver *receiver)
{
    return receiver->guard.covers_all_until == NEVER;
}

void receiver_end_replays(struct receiver *receiver, nanos linger)
{
    receiver->guard.covers_all_until = clock_monotonic() + linger;
}

struct replay_counts receiver_count_replay(struct receiver *receiver, size_t position,
                                           uint32_t source_id)
{
    return receiver->replays ? replay_log_count(receiver->replays, position, source_id)
                             : (struct replay_counts){0};
}

void receiver_list_replayed(struct receiver *receiver, size_t position, struct sent_source *sent)
{
    if (receiver->replays)
        replay_log_list_flows(receiver->replays, position, sent);
}

void receiver_announce(struct receiver *receiver, const struct frame *traffic)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].queue_count > 0)
            receiving_port_announce(&receiver->ports[i], traffic);
}

void receiver_watch(struct receiver *receiver)
{
    nanos offset = clock_wall_offset();
    nanos origin = receiver->first_clock.origin;
    if (is_clock_step(offset, receiver_wall_offset(receiver))) {
        stamp_clock_step(&receiver->stamp_clock, offset - origin, clock_monotonic() + origin);
        receiver_borrow(receiver)->stamp_clock = receiver->stamp_clock;
        receiver_give_back(receiver);
    }
    for (size_t i = 0; i < receiver->port_count; i++) {
        struct error error;
        if (!receiving_port_watch(&receiver->ports[i], &error) && !receiver->failure.status)
            receiver->failure = error;
    }
    forwarding_guard_watch(&receiver->guard, receiver->ports, receiver->port_count);
    if (!receiver->options.is_lasting && !receiver->failure.status)
        receiver->failure = receiver->guard.leak;
}

nanos receiver_wall_offset(const struct receiver *receiver)
{
    return receiver->first_clock.origin + receiver->stamp_clock.lead;
}

const struct error *receiver_failure(struct receiver *receiver)
{
    return receiver->failure.status ? &receiver->failure : NULL;
}

bool receiver_is_leaking(struct receiver *receiver, struct error *error)
{
    *error = receiver->guard.leak;
    return receiver->guard.leak.status != STATUS_DONE;
}

bool receiver_start(struct receiver *receiver, struct error *error)
{
    receiver_watch(receiver);
    receiver->threads = receive_threads_start(receiver->taps, receiver->tap_count, error);
    return receiver->threads != NULL;
}

/* Returns with the meter borrowed. The coarsest clock is the one that the totals rest on. */
static struct meter *count_ports(struct receiver *receiver)
{
    int64_t drops[MOST_PORTS] = {0};
    for (size_t i = 0; i < receiver->port_count; i++)
        drops[i] =
            receiver->ports[i].queue_count > 0 ? receiving_port_drops(&receiver->ports[i]) : 0;
    struct meter *meter = receiver_borrow(receiver);
    uint64_t timed_by_card = 0;
    bool is_polled = false;
    meter->port_count = 0;
    for (size_t i = 0; i < receiver->port_count; i++) {
        const struct receiving_port *port = &receiver->ports[i];
        if (port->queue_count == 0)
            continue;
        meter->ports[meter->port_count++] = (struct metered_port){
            port->name, port->arrivals.counts.packets, port->arrivals.counts.bytes, drops[i],
            port->was_down && !receiver->options.is_lasting};
        timed_by_card += port->arrivals.counts.timed_by_card;
        is_polled |= port->link.device != NULL;
    }
    if (meter->port_count > 0)
        meter->clock = timed_by_card > 0 && timed_by_card == meter->stamped ? "hardware"
                       : is_polled                                          ? "software"
                                                                            : "kernel";
    return meter;
}

uint64_t receiver_own_drops(struct receiver *receiver)
{
    uint64_t drops = meter_own_drops(receiver->shared.is_stopped ? receiver_borrow(receiver)
                                                                 : count_ports(receiver));
    receiver_give_back(receiver);
    return drops;
}

nanos receiver_backlog(const struct receiver *receiver)
{
    if (!receiver->threads || receiver->shared.is_stopped)
        return 0;
    nanos backlog = clock_monotonic() - receive_threads_emptied_at(receiver->threads);
    return nanos_min(nanos_max(backlog, 0), DRAIN_LIMIT);
}

void receiver_stop(struct receiver *receiver)
{
    if (!receiver->threads || receiver->shared.is_stopped)
        return;
    clock_sleep(LAST_BLOCK_WAIT);
    receive_threads_drain(receiver->threads, DRAIN_LIMIT);
    receiver_watch(receiver);
    count_ports(receiver);
    receiver->shared.is_stopped = true;
    receiver_give_back(receiver);
}

static void clear_ports(struct receiver *receiver)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].queue_count > 0)
            receiving_port_clear_counts(&receiver->ports[i]);
}

void receiver_clear(struct receiver *receiver)
{
    clear_ports(receiver);
    meter_clear(receiver_borrow(receiver), clock_monotonic() + receiver->first_clock.origin);
    receiver_give_back(receiver);
}

void receiver_restart(struct receiver *receiver)
{
    meter_free(receiver_borrow(receiver));
    start_meter(receiver);
    replay_log_free(receiver->replays);
    share_replays(receiver, NULL);
    receiver->shared.is_stopped = false;
    receiver_give_back(receiver);
    clear_ports(receiver);
}

uint64_t receiver_arrivals(struct receiver *receiver)
{
    const struct meter *meter = receiver_borrow(receiver);
    uint64_t arrivals = meter->stamped - meter->duplicates + meter->capture_drops;
    receiver_give_back(receiver);
    return arrivals;
}

static void lend_meter(void *receiver)
{
    receiver_give_back(receiver);
    task_yield(MEANWHILE_CHANGES);
    receiver_borrow(receiver);
}

struct received_stats *receiver_report(struct receiver *receiver, const struct meter_query *query)
{
    struct meter_query sliced = *query;
    sliced.pause = lend_meter;
    sliced.context = receiver;
    struct meter *meter =
        receiver->shared.is_stopped ? receiver_borrow(receiver) : count_ports(receiver);
    struct received_stats *report = meter_report(meter, &sliced);
    receiver_give_back(receiver);
    return report;
}

void receiver_free(struct receiver *receiver)
{
    if (!receiver)
        return;
    if (receiver->threads)
        receive_threads_free(receiver->threads);
    for (size_t i = 0; i < receiver->tap_count; i++) {
        struct tap *tap = receiver->taps[i];
        if (tap->release)
            tap->release(tap);
        if (tap->fd >= 0)
            close(tap->fd);
        free(tap);
    }
    free(receiver->taps);
    for (size_t i = 0; i < receiver->port_count; i++)
        free(receiver->ports[i].name);
    replay_log_free(receiver->replays);
    forwarding_filter_free(&receiver->guard.filter);
    pthread_mutex_destroy(&receiver->shared.lock);
    meter_free(receiver->shared.meter);
    meter_free(receiver->shared.discard);
    free(receiver);
}
