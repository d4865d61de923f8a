#include "runtime/host_driver.h"

#include <stdlib.h>

#include "net/dpdk/device.h"

#define BATCHES_AT_ONCE 4

/* So that a flood from elsewhere cannot keep the worker from sending altogether. */
#define MOST_BACKLOGGED_STEPS 16

/* A port that must be polled is, all the time, until it has been quiet for this long. */
#define QUIET_AFTER MILLISECOND
#define QUIET_POLL_INTERVAL (100 * MICROSECOND)

/* While clients are at work it steps this often, so that a stall can be told from a sleep. */
#define HEARTBEAT (10 * MILLISECOND)

static void transmit(void *context, struct packet *packets, size_t count)
{
    struct host_driver *driver = context;
    sender_send(driver->sender, packets, count, driver->host->now);
}

struct host_driver *host_driver_create(struct host_settings settings, struct sender *sender,
                                       int wake_fd)
{
    struct host_driver *driver = must_allocate(1, sizeof *driver);
    settings.transmit = transmit;
    settings.context = driver;
    driver->host = host_create(&settings);
    driver->sender = sender;
    driver->mailbox.wake_fd = wake_fd;
    driver->link_count = WIRE_LINK + 1;
    return driver;
}

void host_driver_forget_inboxes(struct host_driver *driver)
{
    for (; driver->link_count > WIRE_LINK + 1; driver->link_count--)
        if (driver->links[driver->link_count - 1].readable)
            event_free(driver->links[driver->link_count - 1].readable);
}

void host_driver_free(struct host_driver *driver)
{
    host_free(driver->host);
    mailbox_free(&driver->mailbox);
    free(driver);
}

static void take(struct host_driver *driver, struct letter letter)
{
    if (letter.link >= driver->link_count) /* another worker has had its job first */
        return;
    struct steering next =
        host_receive(driver->host, letter.link, letter.frame, letter.is_for_server);
    letter.is_for_server = next.is_for_server;
    if (next.worker != driver->host->settings.worker)
        mailbox_post(&driver->all[next.worker]->mailbox, letter);
}

static void set_clock(struct host_driver *driver, nanos now)
{
    struct host *host = driver->host;
    nanos stall = host_clients_at_work(host) > 0 ? now - driver->last_clock - HEARTBEAT : 0;
    if (stall > 0)
        counter_raise(&driver->worst_timer_lateness, (uint64_t)stall);
    if (stall > HEARTBEAT)
        host->stalled += stall;
    driver->last_clock = host->now = nanos_max(host->now, now);
}

static void read_clock(struct host_driver *driver)
{
    if (driver->sender->pace != PACE_VIRTUAL)
        set_clock(driver, driver->sender->time->now(driver->sender->time));
}

/* Returns whether more may be waiting. */
static bool read_link(struct host_driver *driver, size_t link)
{
    struct incoming_frame frames[INBOX_BATCH];
    struct inbox *inbox = driver->links[link].inbox;
    for (int batch = 0; inbox && batch < BATCHES_AT_ONCE; batch++) {
        size_t count = inbox_read(inbox, frames);
        if (count == 0)
            return false;
        read_clock(driver);
        driver->last_frame = driver->host->now;
        for (size_t i = 0; i < count; i++)
            take(driver, (struct letter){frames[i], .link = (uint16_t)link});
        /* On one cable, the answers are then there for the next port. */
        host_flush(driver->host);
    }
    return inbox && (inbox_fd(inbox) < 0 || inbox_has_frames(inbox));
}

static bool read_frames(struct host_driver *driver)
{
    bool has_more = false;
    for (size_t link = driver->link_count; --link > WIRE_LINK;)
        has_more |= read_link(driver, link);
    struct letter letter;
    for (int i = 0; i < BATCHES_AT_ONCE * INBOX_BATCH && mailbox_take(&driver->mailbox, &letter);
         i++)
        take(driver, letter);
    return has_more || mailbox_has_letters(&driver->mailbox);
}

bool host_driver_step(struct host_driver *driver, nanos now)
{
    struct host *host = driver->host;
    set_clock(driver, now);
    host->date = driver->sender->time->zero_date;
    if (host->is_backlogged && now > driver->last_step)
        counter_add(&driver->backlogged_for, (uint64_t)(now - driver->last_step));
    driver->last_step = now;
    if (host_next(host) < now - (nanos)counter_read(&driver->worst_timer_lateness))
        counter_set(&driver->worst_timer_lateness, (uint64_t)(now - host_next(host)));
    host->is_backlogged = read_frames(driver);
    driver->backlogged_steps = host->is_backlogged ? driver->backlogged_steps + 1 : 0;
    /* A timer may be about to send again what a waiting frame acknowledges. */
    bool may_go_on = driver->backlogged_steps % MOST_BACKLOGGED_STEPS == 0;
    if (may_go_on)
        host_step(host);
    host_flush(host);
    return may_go_on;
}

bool host_driver_has_frames(const struct host_driver *driver)
{
    for (size_t link = WIRE_LINK + 1; link < driver->link_count; link++)
        if (driver->links[link].inbox && inbox_has_frames(driver->links[link].inbox))
            return true;
    return mailbox_has_letters(&driver->mailbox);
}

void host_driver_await_frames(struct host_driver *driver)
{
    for (size_t link = WIRE_LINK + 1; link < driver->link_count; link++)
        if (driver->links[link].readable)
            event_add(driver->links[link].readable, NULL);
}

nanos host_driver_next(const struct host_driver *driver, nanos now)
{
    nanos next = host_next(driver->host);
    if (host_driver_has_frames(driver))
        return now;
    if (host_clients_at_work(driver->host) > 0)
        next = nanos_min(next, now + HEARTBEAT);
    if (!driver->is_polled)
        return next;
    nanos active_at = nanos_max(driver->last_frame, driver->host->last_client_frame);
    return nanos_min(next, now - active_at < QUIET_AFTER ? now : now + QUIET_POLL_INTERVAL);
}

/* Our own server must hear the resets, so the ports are read between them. */
static void reset_all(struct host_driver *driver, enum reset_scope scope)
{
    for (uint32_t slot = 1; slot > 0;) {
        slot = host_reset(driver->host, slot, scope);
        host_flush(driver->host);
        read_frames(driver);
    }
    host_flush(driver->host);
}

void host_driver_follow_changes(struct host_driver *driver, nanos now)
{
    const struct sender *sender = driver->sender;
    for (size_t link = WIRE_LINK + 1; link < driver->link_count; link++) {
        struct route *route = &host_link(driver->host, link)->route;
        route->port = NULL;
        for (size_t i = 0; i < sender->port_count; i++) {
            const struct output_spec *spec = sender->ports[i]->output->spec;
            if (output_spec_is_interface(spec) &&
                interfaces_are_one(spec->target, driver->links[link].interface))
                route->port = sender->ports[i];
        }
    }
    if (!driver->has_stopping_dialers)
        return;
    driver->has_stopping_dialers = false;
    driver->host->now = nanos_max(driver->host->now, now);
    reset_all(driver, RESET_STOPPING);
}

void host_driver_reset(struct host_driver *driver, bool servers_too)
{
    read_clock(driver);
    reset_all(driver, servers_too ? RESET_ALL : RESET_CLIENTS);
    /* A proxy keeps some for later, and would find them dead in the next run. */
    reset_all(driver, RESET_IDLE_SERVERS);
}
