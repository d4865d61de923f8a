#include "net/dpdk/device.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "net/packet/discovery.h"
#include "util/clock.h"
#include "util/limits.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/thread.h"

#define MOST_DEVICES 32 /* as in Debian's DPDK */
#define MOST_LISTENERS (2 * LIMIT_OUTPUTS)
#define LINK_INTERVAL (10 * MILLISECOND)
#define HANDSHAKE_TIME (200 * MILLISECOND)
#define CARRIER_TIMEOUT (10 * SECOND)
#define BURSTS_AT_ONCE 16

/* Ethernet's shortest frame, without its FCS. */
#define LEAST_FRAME_BYTES 60

struct own_device {
    struct dpdk_device device;
    char name[DPDK_NAME_BYTES];
    char *options; /* from the first comma on */
    bool is_claimed;
};

struct listener {
    struct own_device *device;
    int fd;
};

static struct {
    struct dpdk_settings settings;
    pthread_mutex_t opening;
    const struct dpdk_module *module;
    bool has_tried;
    json_t *cards; /* the addresses of those that are ours, as a set, or NULL */
    struct own_device devices[MOST_DEVICES];
    atomic_size_t count;

    pthread_mutex_t reading; /* the queues that nobody has claimed */
    pthread_mutex_t listening;
    struct listener listeners[MOST_LISTENERS];
    size_t listener_count;

    pthread_t thread;
    atomic_bool is_ending;
} all = {.settings = {.transmit_queues = 1, .receive_queues = 1},
         .opening = PTHREAD_MUTEX_INITIALIZER,
         .reading = PTHREAD_MUTEX_INITIALIZER,
         .listening = PTHREAD_MUTEX_INITIALIZER};

void dpdk_configure(struct dpdk_settings settings)
{
    all.settings = settings;
}

static const char *device_of(const char *interface)
{
    return interface + strlen(DPDK_PREFIX);
}

static const char *options_of(const char *device)
{
    return device + strcspn(device, ",");
}

struct dpdk_device *dpdk_find(const char *interface)
{
    char name[DPDK_NAME_BYTES];
    if (!is_dpdk_port(interface))
        return NULL;
    dpdk_name_of(device_of(interface), name);
    for (size_t i = 0; i < all.count; i++)
        if (strcmp(all.devices[i].name, name) == 0)
            return &all.devices[i].device;
    return NULL;
}

bool interfaces_are_one(const char *first, const char *second)
{
    return strcmp(first, second) == 0 ||
           (dpdk_find(first) && dpdk_find(first) == dpdk_find(second));
}

void dpdk_pass_on(struct dpdk_device *device, struct dpdk_frame frame)
{
    struct neighbour_claim claim;
    struct neighbour_query query;
    if (!discovery_read_claim(frame.bytes, frame.size, &claim) &&
        !discovery_read_request(frame.bytes, frame.size, &query))
        return;
    pthread_mutex_lock(&all.listening);
    for (size_t i = 0; i < all.listener_count; i++)
        if (&all.listeners[i].device->device == device)
            send(all.listeners[i].fd, frame.bytes, frame.size, MSG_DONTWAIT | MSG_NOSIGNAL);
    pthread_mutex_unlock(&all.listening);
}

int dpdk_open_discovery(struct dpdk_device *device)
{
    int ends[2] = {-1, -1};
    pthread_mutex_lock(&all.listening);
    if (all.listener_count < MOST_LISTENERS &&
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0)
        all.listeners[all.listener_count++] =
            (struct listener){(struct own_device *)device, ends[1]};
    pthread_mutex_unlock(&all.listening);
    return ends[0];
}

void dpdk_claim(struct dpdk_device *device, bool is_claimed)
{
    pthread_mutex_lock(&all.reading);
    ((struct own_device *)device)->is_claimed = is_claimed;
    pthread_mutex_unlock(&all.reading);
}

static void read_unclaimed(struct own_device *own)
{
    struct dpdk_frame frames[DPDK_BURST];
    pthread_mutex_lock(&all.reading);
    for (unsigned queue = 0; queue < own->device.facts.receive_queues && !own->is_claimed;
         queue++) {
        size_t count = DPDK_BURST;
        for (int burst = 0; burst < BURSTS_AT_ONCE && count > 0; burst++) {
            count = all.module->receive(own->device.port, queue, frames);
            for (size_t i = 0; i < count; i++)
                dpdk_pass_on(&own->device, frames[i]);
        }
    }
    pthread_mutex_unlock(&all.reading);
}

static void copy_frame(void *frame, uint8_t *const *buffers, size_t count)
{
    if (count > 0)
        memcpy(buffers[0], frame, DISCOVERY_MOST_BYTES);
}

/* False once its other end has closed. */
static bool send_from(struct listener listener)
{
    for (;;) {
        uint8_t frame[DISCOVERY_MOST_BYTES] = {0};
        ssize_t length = recv(listener.fd, frame, sizeof frame, MSG_DONTWAIT);
        if (length <= 0)
            return length < 0;
        uint32_t size = length < LEAST_FRAME_BYTES ? LEAST_FRAME_BYTES : (uint32_t)length;
        /* Under full load the queue has room only now and then. */
        for (nanos deadline = clock_monotonic() + MILLISECOND;
             !all.module->send(listener.device->device.port, 0, &size, 1, copy_frame, frame) &&
             listener.device->device.has_carrier && clock_monotonic() < deadline;)
            continue;
    }
}

static void serve_listeners(int timeout_ms)
{
    struct pollfd waits[MOST_LISTENERS];
    pthread_mutex_lock(&all.listening);
    size_t count = all.listener_count;
    for (size_t i = 0; i < count; i++)
        waits[i] = (struct pollfd){.fd = all.listeners[i].fd, .events = POLLIN};
    pthread_mutex_unlock(&all.listening);
    poll(waits, count, timeout_ms);
    while (count-- > 0) { /* only this thread takes any away, and from the end */
        if (!waits[count].revents || send_from(all.listeners[count]))
            continue;
        pthread_mutex_lock(&all.listening);
        close(all.listeners[count].fd);
        all.listeners[count] = all.listeners[--all.listener_count];
        pthread_mutex_unlock(&all.listening);
    }
}

static void follow_link(struct dpdk_device *device)
{
    struct dpdk_link link = all.module->watch(device->port);
    if (link.has_carrier != device->has_carrier) {
        device->carrier_changes++;
        device->carrier_changed_at = clock_monotonic();
    }
    device->speed = link.speed;
    device->has_carrier = link.has_carrier;
}

static void *serve(UNUSED void *unused)
{
    for (nanos followed_at = 0; !all.is_ending;) {
        bool follows = clock_monotonic() - followed_at >= LINK_INTERVAL;
        followed_at = follows ? clock_monotonic() : followed_at;
        for (size_t i = 0; i < all.count; i++) {
            if (follows)
                follow_link(&all.devices[i].device);
            read_unclaimed(&all.devices[i]);
        }
        serve_listeners(2);
    }
    return NULL;
}

/* A card must be stopped, or it would go on writing to memory that is no longer ours. */
void dpdk_close_all(void)
{
    if (!all.module || atomic_exchange(&all.is_ending, true))
        return;
    pthread_join(all.thread, NULL);
    all.module->stop();
}

static bool take_card(const char *name, struct error *error)
{
    if (!json_object_get(all.cards, name) && !dpdk_take_card(name, error))
        return false;
    all.cards = all.cards ? all.cards : json_object();
    json_object_set_new_nocheck(all.cards, name, json_null());
    return true;
}

static bool start(const json_t *interfaces, struct error *error)
{
    if (all.has_tried)
        return fail_running(error, "DPDK can start only once, and that failed; restart the daemon");
    const char **devices = must_allocate(json_array_size(interfaces) + 1, sizeof *devices);
    bool has_cards = true;
    for (size_t i = 0, count = 0; has_cards && i < json_array_size(interfaces); i++) {
        const char *interface = json_string_value(json_array_get(interfaces, i));
        char name[DPDK_NAME_BYTES];
        if (is_dpdk_port(interface) && dpdk_name_of(devices[count++] = device_of(interface), name))
            has_cards = take_card(name, error);
    }
    cpu_set_t allowed;
    cpu_set_t clear;
    sched_getaffinity(0, sizeof allowed, &allowed);
    CPU_AND(&clear, &allowed, &all.settings.workers_cpus);
    CPU_XOR(&clear, &clear, &allowed);
    sched_setaffinity(0, sizeof clear, &clear); /* for the new threads; it refuses an empty set */
    all.module = has_cards ? dpdk_start(devices, &all.settings, &all.has_tried, error) : NULL;
    if (all.module && !thread_start(&all.thread, "dpdk", serve, NULL, error))
        all.module = NULL;
    sched_setaffinity(0, sizeof allowed, &allowed);
    free(devices);
    if (all.module)
        atexit(dpdk_close_all);
    return all.module != NULL;
}

/* The driver does not tell how many queues its peer has. */
static void note_memif_queues(const struct own_device *own)
{
    const struct dpdk_port_facts *facts = &own->device.facts;
    if (strcmp(facts->driver, "net_memif") == 0 &&
        facts->transmit_queues + facts->receive_queues > 2)
        log_warning("the peer of %s must have exactly %u receive and %u transmit queues; otherwise "
                    "there is no carrier, or frames are missed or counted twice",
                    own->name, facts->transmit_queues, facts->receive_queues);
}

static bool has_same_options(const char *interface, struct error *error)
{
    const struct own_device *own = (struct own_device *)dpdk_find(interface);
    const char *options = options_of(interface);
    return !*options || strcmp(options, own->options) == 0 ||
           fail_input(error,
                      "%s is already open as %s%s; give the device with other options another name",
                      interface, own->name, own->options);
}

static bool open_device(const char *device, struct error *error)
{
    struct own_device *own = &all.devices[all.count];
    if (all.count == MOST_DEVICES)
        return fail_input(error, "that is over the limit of %d DPDK devices", MOST_DEVICES);
    bool is_card = dpdk_name_of(device, own->name);
    if (!*own->name)
        return fail_input(error, "dpdk: names no device; add one, as in dpdk:0000:03:00.0");
    if (is_card && !all.cards)
        return fail_running(error, "DPDK has started without cards; restart the daemon to add %s",
                            own->name);
    if (is_card && !take_card(own->name, error))
        return false;
    own->device.module = all.module;
    own->device.port = all.module->open(own->name, device, all.settings.transmit_queues,
                                        all.settings.receive_queues, &own->device.facts);
    if (!own->device.port)
        return fail_running(error,
                            "DPDK cannot open %s: %s; check its name, its options and this user's "
                            "privileges, and that "
                            "its driver's librte-net package is installed",
                            device, all.module->complaint());
    own->options = must_copy_text(options_of(device));
    note_memif_queues(own);
    follow_link(&own->device);
    all.count++;
    return true;
}

/* A memif's handshake is over too soon to be worth a word. */
static void await_links(size_t first)
{
    nanos began = clock_monotonic();
    for (size_t i = first; i < all.count; i++) {
        const struct own_device *own = &all.devices[i];
        bool needs_speed = own->device.speed == 0 && !own->device.has_carrier;
        if (needs_speed)
            log_info("waiting for the link of %s", own->name);
        while (!own->device.has_carrier &&
               clock_monotonic() - began < (needs_speed ? CARRIER_TIMEOUT : HANDSHAKE_TIME))
            clock_sleep(MILLISECOND);
    }
}

/* A memif's server comes first, or it would not listen on a socket that our client shares.
 * A name alone comes last, since it may stand for a device that has options elsewhere. */
enum turn {
    TURN_SERVER,
    TURN_WITH_OPTIONS,
    TURN_NAME_ALONE,
    TURNS
};

static enum turn turn_of(const char *interface)
{
    return strstr(interface, "role=server") ? TURN_SERVER
           : *options_of(interface)         ? TURN_WITH_OPTIONS
                                            : TURN_NAME_ALONE;
}

bool dpdk_open_all(const json_t *interfaces, struct error *error)
{
    bool is_open = true;
    size_t count = json_array_size(interfaces);
    size_t before = all.count;
    for (size_t i = 0; is_open && i < TURNS * count; i++) {
        const char *interface = json_string_value(json_array_get(interfaces, i % count));
        if (!is_dpdk_port(interface) || turn_of(interface) != i / count)
            continue;
        if (!dpdk_find(interface)) {
            pthread_mutex_lock(&all.opening);
            is_open = (all.module || start(interfaces, error)) &&
                      (dpdk_find(interface) || open_device(device_of(interface), error));
            pthread_mutex_unlock(&all.opening);
        }
        is_open = is_open && has_same_options(interface, error);
    }
    if (is_open)
        await_links(before);
    return is_open;
}
