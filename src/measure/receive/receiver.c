#include "measure/receive/receiver.h"

#include <assert.h>
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "measure/receive/forwarding_guard.h"
#include "net/host/carrier.h"
#include "util/clock.h"
#include "util/thread.h"

#define MOST_PORTS (2 * LIMIT_OUTPUTS)
#define MOST_TAPS (3 * LIMIT_OUTPUTS)

/* The kernel hands a ring's last block over only after a few ticks. */
#define LAST_BLOCK_WAIT (25 * MILLISECOND)
#define DRAIN_LIMIT SECOND

/* The longer ago a tap was seen empty, the less its timestamps can be checked. */
#define LONGEST_SLEEP_MILLISECONDS 100

struct receiver {
    struct receiver_options options;
    pthread_mutex_t lock;
    struct meter *meter;
    struct meter *discard; /* takes the meter's place while it is stopped */
    bool is_stopped;
    struct arrival_clock first_clock;
    struct stamp_clock stamp_clock;

    struct receiving_port ports[MOST_PORTS];
    size_t port_count, measuring_count;
    struct tap *taps[MOST_TAPS]; /* the ports' and the sockets */
    size_t tap_count;

    struct replay_log *replays; /* or NULL */
    struct forwarding_guard guard;
    struct error failure;

    pthread_t thread;
    bool has_thread;
    int stop_fd;
};

static void start_meter(struct receiver *receiver)
{
    receiver->meter = meter_create("kernel", receiver->options.interval);
    receiver->meter->limit = receiver->options.packet_limit;
    receiver->meter->stamp_clock = receiver->stamp_clock;
}

struct receiver *receiver_create(const struct receiver_options *options)
{
    struct receiver *receiver = must_allocate(1, sizeof *receiver);
    receiver->options = *options;
    receiver->first_clock = arrival_clock_start(clock_monotonic(), clock_wall_offset());
    start_meter(receiver);
    receiver->discard = meter_create("kernel", options->interval);
    receiver->discard->limit = 0;
    receiver->stop_fd = -1;
    pthread_mutex_init(&receiver->lock, NULL);
    return receiver;
}

static void add_tap(struct receiver *receiver, struct tap *tap)
{
    tap->clock = receiver->first_clock;
    receiver->taps[receiver->tap_count++] = tap;
}

int receiver_port_number(const struct receiver *receiver, const char *interface)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (strcmp(receiver->ports[i].name, interface) == 0)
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
    if (strlen(name) >= IF_NAMESIZE)
        return fail_input(
            error, "there is no interface \"%.60s\" to receive on; `ip link` lists them", name);
    struct receiving_port *port = &receiver->ports[receiver->port_count++];
    memcpy(port->name, name, strlen(name));
    port->timestamps = receiver->options.timestamps;
    port->lock = &receiver->lock;
    bool is_open = receiving_port_open(port, measures, receiver->options.is_lasting, error);
    if (port->ring) {
        port->ring->tap.port = (int)receiver->port_count;
        add_tap(receiver, &port->ring->tap);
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
    if (tap)
        add_tap(receiver, tap);
    return tap != NULL;
}

bool receiver_await_carriers(struct receiver *receiver, struct error *error)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].ring && !carrier_await(receiver->ports[i].name, error))
            return false;
    return true;
}

struct meter *receiver_borrow(struct receiver *receiver)
{
    pthread_mutex_lock(&receiver->lock);
    return receiver->meter;
}

void receiver_give_back(struct receiver *receiver)
{
    pthread_mutex_unlock(&receiver->lock);
}

void receiver_answer_for(struct receiver *receiver, const char *interface,
                         const struct address_span *span, const char *except)
{
    receiver_borrow(receiver);
    /* With one port, the traffic must come back to where it left. */
    except = receiver->measuring_count > 1 ? except : NULL;
    for (size_t i = 0; i < receiver->port_count; i++) {
        const struct receiving_port *port = &receiver->ports[i];
        if (interface ? strcmp(port->name, interface) == 0
                      : port->ring && (!except || strcmp(port->name, except) != 0))
            address_set_add(&port->responder->addresses, span);
    }
    receiver_give_back(receiver);
    forwarding_guard_add(&receiver->guard, span, interface != NULL);
}

static void share_replays(struct receiver *receiver, struct replay_log *log)
{
    receiver->replays = log;
    for (size_t i = 0; i < receiver->port_count; i++) {
        struct receiving_port *port = &receiver->ports[i];
        port->responder->replays = (struct replayed_addresses){
            log, (int)i, port->ring != NULL, port->ring && receiver->measuring_count == 1};
        if (port->ring)
            port->ring->replays = log;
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

void receiver_announce(struct receiver *receiver, const struct frame *traffic)
{
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].ring)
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

static bool take_from_each(struct receiver *receiver)
{
    bool has_more = false;
    for (size_t i = 0; i < receiver->tap_count; i++) {
        struct meter *meter = receiver_borrow(receiver);
        meter->arrival_port = receiver->taps[i]->port;
        has_more |= receiver->taps[i]->take(receiver->taps[i],
                                            receiver->is_stopped ? receiver->discard : meter);
        receiver_give_back(receiver);
    }
    return has_more;
}

static void *receive(void *argument)
{
    struct receiver *receiver = argument;
    struct pollfd waits[MOST_TAPS + 1] = {{.fd = receiver->stop_fd, .events = POLLIN}};
    for (size_t i = 0; i < receiver->tap_count; i++)
        waits[i + 1] = (struct pollfd){.fd = receiver->taps[i]->fd, .events = POLLIN};
    while (!waits[0].revents)
        poll(waits, receiver->tap_count + 1,
             take_from_each(receiver) ? 0 : LONGEST_SLEEP_MILLISECONDS);
    return NULL;
}

bool receiver_start(struct receiver *receiver, struct error *error)
{
    receiver_watch(receiver);
    receiver->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (receiver->stop_fd < 0)
        return fail_running(error, "cannot start receiving: %s; raise the limit on open files",
                            strerror(errno));
    return receiver->has_thread =
               thread_start(&receiver->thread, "receiver", receive, receiver, error);
}

/* Returns with the meter borrowed. The coarsest clock is the one that the totals rest on. */
static struct meter *count_ports(struct receiver *receiver)
{
    int64_t drops[MOST_PORTS] = {0};
    for (size_t i = 0; i < receiver->port_count; i++)
        drops[i] = receiver->ports[i].ring ? receiving_port_drops(&receiver->ports[i]) : 0;
    struct meter *meter = receiver_borrow(receiver);
    uint64_t timed_by_card = 0;
    meter->port_count = 0;
    for (size_t i = 0; i < receiver->port_count; i++) {
        const struct ring_tap *ring = receiver->ports[i].ring;
        if (!ring)
            continue;
        struct metered_port *port = &meter->ports[meter->port_count++];
        *port = (struct metered_port){.packets = ring->counts.packets,
                                      .bytes = ring->counts.bytes,
                                      .drops = drops[i],
                                      .was_down = receiver->ports[i].was_down &&
                                                  !receiver->options.is_lasting};
        memcpy(port->name, receiver->ports[i].name, sizeof port->name);
        timed_by_card += ring->counts.timed_by_card;
    }
    if (meter->port_count > 0)
        meter->clock = timed_by_card > 0 && timed_by_card == meter->stamped ? "hardware" : "kernel";
    return meter;
}

void receiver_stop(struct receiver *receiver)
{
    if (!receiver->has_thread || receiver->is_stopped)
        return;
    clock_sleep(LAST_BLOCK_WAIT);
    for (nanos deadline = clock_monotonic() + DRAIN_LIMIT;
         take_from_each(receiver) && clock_monotonic() < deadline;)
        continue;
    receiver_watch(receiver);
    count_ports(receiver);
    receiver->is_stopped = true;
    receiver_give_back(receiver);
}

void receiver_restart(struct receiver *receiver)
{
    meter_free(receiver_borrow(receiver));
    start_meter(receiver);
    replay_log_free(receiver->replays);
    share_replays(receiver, NULL);
    receiver->is_stopped = false;
    receiver_give_back(receiver);
    for (size_t i = 0; i < receiver->port_count; i++)
        if (receiver->ports[i].ring)
            receiving_port_clear_counts(&receiver->ports[i]);
}

uint64_t receiver_arrivals(struct receiver *receiver)
{
    const struct meter *meter = receiver_borrow(receiver);
    uint64_t arrivals = meter->stamped - meter->duplicates + meter->capture_drops;
    receiver_give_back(receiver);
    return arrivals;
}

struct received_stats *receiver_report(struct receiver *receiver, const struct meter_query *query)
{
    struct meter *meter = receiver->is_stopped ? receiver_borrow(receiver) : count_ports(receiver);
    struct received_stats *report = meter_report(meter, query);
    receiver_give_back(receiver);
    return report;
}

void receiver_free(struct receiver *receiver)
{
    if (!receiver)
        return;
    if (receiver->has_thread) {
        eventfd_write(receiver->stop_fd, 1);
        pthread_join(receiver->thread, NULL);
    }
    for (size_t i = 0; i < receiver->tap_count; i++) {
        struct tap *tap = receiver->taps[i];
        if (tap->release)
            tap->release(tap);
        close(tap->fd);
        free(tap);
    }
    if (receiver->stop_fd >= 0)
        close(receiver->stop_fd);
    replay_log_free(receiver->replays);
    forwarding_filter_free(&receiver->guard.filter);
    pthread_mutex_destroy(&receiver->lock);
    meter_free(receiver->meter);
    meter_free(receiver->discard);
    free(receiver);
}
