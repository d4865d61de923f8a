#include "receive/receiver.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/limits.h"
#include "base/thread.h"

#define MOST_TAPS (3 * LIMIT_OUTPUTS)

/* The kernel hands a ring's last block over only after a few ticks. */
#define LAST_BLOCK_WAIT (25 * MILLISECOND)
#define DRAIN_LIMIT SECOND

struct receiver {
    struct meter *meter;
    pthread_mutex_t lock;
    struct listening {
        struct tap *tap;
        bool is_responder, measures;
        char interface[IF_NAMESIZE];
    } taps[MOST_TAPS];
    size_t tap_count;
    pthread_t thread;
    bool has_thread, has_kernel_clock;
    int stop_fd;
    struct error failure;
};

struct receiver *receiver_create(const struct receiver_options *options)
{
    struct receiver *receiver = must_allocate(1, sizeof *receiver);
    receiver->meter = meter_create("kernel", options->interval);
    receiver->meter->limit = options->packet_limit;
    receiver->stop_fd = -1;
    pthread_mutex_init(&receiver->lock, NULL);
    return receiver;
}

static bool add_tap(struct receiver *receiver, struct listening listening)
{
    if (!listening.tap)
        return false;
    /* The coarsest clock is the one that the totals rest on. */
    if (!listening.is_responder) {
        receiver->has_kernel_clock |= !listening.tap->has_hardware_clock;
        receiver->meter->clock = receiver->has_kernel_clock ? "kernel" : "hardware";
    }
    receiver->taps[receiver->tap_count++] = listening;
    return true;
}

bool receiver_add_interface(struct receiver *receiver, const char *name, bool measures,
                            struct error *error)
{
    for (size_t i = 0; i < receiver->tap_count; i++)
        if (strcmp(receiver->taps[i].interface, name) == 0)
            return true;
    struct link link;
    if (!netlink_link(name, 0, &link))
        return fail_input(
            error, "there is no interface \"%.60s\" to receive on; `ip link` lists them", name);
    if (!link.is_up)
        return fail_running(error, "%s is down; bring it up with `ip link set %s up`", name, name);
    if (!link.is_ethernet && !link.is_loopback)
        return fail_input(
            error,
            "%s does not carry Ethernet frames; use `freshet recv --listen ADDR:PORT` instead",
            name);
    struct listening listening = {.measures = measures};
    memcpy(listening.interface, link.name, IF_NAMESIZE);
    listening.tap = measures ? ring_tap_open(&link, error) : NULL;
    if (measures && !add_tap(receiver, listening))
        return false;
    listening.is_responder = true;
    listening.tap = responder_open(&link, error);
    return add_tap(receiver, listening);
}

bool receiver_add_socket(struct receiver *receiver, const struct endpoint *endpoint,
                         struct error *error)
{
    return add_tap(receiver,
                   (struct listening){.tap = socket_tap_open(endpoint, error), .measures = true});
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
    size_t measuring = 0;
    for (size_t i = 0; i < receiver->tap_count; i++)
        measuring += receiver->taps[i].is_responder && receiver->taps[i].measures;
    except = measuring > 1 ? except : NULL;
    for (size_t i = 0; i < receiver->tap_count; i++) {
        const struct listening *each = &receiver->taps[i];
        if (each->is_responder &&
            (interface ? strcmp(each->interface, interface) == 0
                       : each->measures && (!except || strcmp(each->interface, except) != 0)))
            responder_add(each->tap, span);
    }
    receiver_give_back(receiver);
}

void receiver_watch(struct receiver *receiver)
{
    for (const struct listening *each = receiver->taps; each < receiver->taps + receiver->tap_count;
         each++) {
        struct link link;
        int index = each->tap->attach ? (int)if_nametoindex(each->interface) : 0;
        if (index == 0 || index == each->tap->link_index || !netlink_link(NULL, index, &link))
            continue;
        receiver_borrow(receiver);
        each->tap->attach(each->tap, &link);
        receiver_give_back(receiver);
    }
}

static bool take_from_each(struct receiver *receiver)
{
    bool has_more = false;
    for (size_t i = 0; i < receiver->tap_count; i++) {
        has_more |= receiver->taps[i].tap->take(receiver->taps[i].tap, receiver_borrow(receiver));
        receiver_give_back(receiver);
    }
    return has_more;
}

static void *receive(void *argument)
{
    struct receiver *receiver = argument;
    struct pollfd waits[MOST_TAPS + 1] = {{.fd = receiver->stop_fd, .events = POLLIN}};
    for (size_t i = 0; i < receiver->tap_count; i++)
        waits[i + 1] = (struct pollfd){.fd = receiver->taps[i].tap->fd, .events = POLLIN};
    while (!waits[0].revents)
        poll(waits, receiver->tap_count + 1, take_from_each(receiver) ? 0 : -1);
    return NULL;
}

bool receiver_start(struct receiver *receiver, struct error *error)
{
    receiver->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (receiver->stop_fd < 0)
        return fail_running(error, "cannot start receiving: %s; raise the limit on open files",
                            strerror(errno));
    return receiver->has_thread =
               thread_start(&receiver->thread, "receiver", receive, receiver, error);
}

void receiver_stop(struct receiver *receiver)
{
    if (!receiver->has_thread)
        return;
    clock_sleep(LAST_BLOCK_WAIT);
    eventfd_write(receiver->stop_fd, 1);
    pthread_join(receiver->thread, NULL);
    receiver->has_thread = false;
    for (nanos deadline = clock_monotonic() + DRAIN_LIMIT;
         take_from_each(receiver) && clock_monotonic() < deadline;)
        continue;
}

const struct error *receiver_failure(struct receiver *receiver)
{
    return receiver->failure.status ? &receiver->failure : NULL;
}

uint64_t receiver_arrivals(struct receiver *receiver)
{
    const struct meter *meter = receiver_borrow(receiver);
    uint64_t arrivals = meter->stamped + meter->capture_drops;
    receiver_give_back(receiver);
    return arrivals;
}

json_t *receiver_report(struct receiver *receiver, const struct meter_query *query)
{
    json_t *report = meter_report(receiver_borrow(receiver), query);
    receiver_give_back(receiver);
    return report;
}

void receiver_free(struct receiver *receiver)
{
    if (!receiver)
        return;
    receiver_stop(receiver);
    for (size_t i = 0; i < receiver->tap_count; i++)
        receiver->taps[i].tap->close(receiver->taps[i].tap);
    if (receiver->stop_fd >= 0)
        close(receiver->stop_fd);
    pthread_mutex_destroy(&receiver->lock);
    meter_free(receiver->meter);
    free(receiver);
}
