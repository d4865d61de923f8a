#include "io/socket/replies.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <poll.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "net/packet/stamp.h"
#include "util/clock.h"
#include "util/histogram.h"
#include "util/memory.h"
#include "util/thread.h"

/* It needs struct timespec first. */
#include <linux/errqueue.h>

#define READ_BATCH 32
#define LATE_BATCH 256
#define MOST_BATCHES 64 /* from one socket, before the others have a turn */
#define DATAGRAM_BYTES 65536
#define SOCKET_BYTES (4 << 20)
#define POLL_INTERVAL MILLISECOND
#define QUIET (250 * MILLISECOND)
#define LONGEST_WAIT (2 * SECOND)

/* Positions in `polled`. */
enum {
    POLLED_STOP,
    POLLED_LATE, /* an epoll of the sockets that come and go, of which there may be thousands */
    POLLED_SOCKETS
};

struct replies {
    struct pollfd *polled;
    size_t count, capacity;
    pthread_mutex_t late_lock; /* held while those are read */
    counter late_overflow;
    pthread_t thread;
    bool has_thread;
    counter *rejections;
    counter packets, bytes;
    counter shortest; /* UINT64_MAX until a stamp has come back */
    struct histogram round_trips;
    uint8_t datagrams[READ_BATCH][DATAGRAM_BYTES];
};

static void add_polled(struct replies *replies, int fd)
{
    replies->polled = must_reserve(replies->polled, &replies->capacity, replies->count + 1,
                                   sizeof *replies->polled);
    replies->polled[replies->count++] = (struct pollfd){.fd = fd, .events = POLLIN};
}

struct replies *replies_create(counter *rejections)
{
    struct replies *replies = must_allocate(1, sizeof *replies);
    replies->rejections = rejections;
    counter_set(&replies->shortest, UINT64_MAX);
    pthread_mutex_init(&replies->late_lock, NULL);
    while (replies->count < POLLED_SOCKETS)
        add_polled(replies, -1);
    return replies;
}

static void set_options(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BYTES}, sizeof(int));
}

void replies_add_socket(struct replies *replies, int fd)
{
    set_options(fd);
    add_polled(replies, fd);
}

/* Its event carries the drops that have been counted for it. */
static void watch_late(struct replies *replies, int operation, int fd, uint32_t drops)
{
    struct epoll_event event = {EPOLLIN, {.u64 = (uint64_t)drops << 32 | (uint32_t)fd}};
    epoll_ctl(replies->polled[POLLED_LATE].fd, operation, fd, &event);
}

void replies_add_late_socket(struct replies *replies, int fd)
{
    set_options(fd);
    watch_late(replies, EPOLL_CTL_ADD, fd, 0);
}

bool replies_close_socket(struct replies *replies, int fd)
{
    if (pthread_mutex_trylock(&replies->late_lock) != 0)
        return false;
    watch_late(replies, EPOLL_CTL_DEL, fd, 0);
    close(fd);
    pthread_mutex_unlock(&replies->late_lock);
    return true;
}

static uint32_t count_drops(int fd)
{
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &(socklen_t){sizeof memory});
    return memory[SK_MEMINFO_DROPS];
}

/* The queue also holds the host's own errors, such as for a datagram that is too long. */
static bool is_from_icmp(struct msghdr *message)
{
    struct sock_extended_err details = {0};
    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part))
        if (part->cmsg_level != SOL_SOCKET && part->cmsg_len >= CMSG_LEN(sizeof details))
            memcpy(&details, CMSG_DATA(part), sizeof details);
    return details.ee_origin == SO_EE_ORIGIN_ICMP || details.ee_origin == SO_EE_ORIGIN_ICMP6;
}

void replies_absorb_rejections(int fd, counter *rejections)
{
    alignas(struct cmsghdr) char control[256];
    uint64_t count = 0;
    for (;;) {
        struct msghdr message = {.msg_control = control, .msg_controllen = sizeof control};
        if (recvmsg(fd, &message, MSG_ERRQUEUE | MSG_DONTWAIT) < 0)
            break;
        count += is_from_icmp(&message);
    }
    atomic_fetch_add_explicit(rejections, count, memory_order_relaxed);
}

static void time_reply(struct replies *replies, const struct msghdr *message, const uint8_t *bytes)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(message);
    struct stamp stamp;
    if (!control || control->cmsg_type != SCM_TIMESTAMPNS || !stamp_read(bytes, &stamp))
        return;
    struct timespec arrival;
    memcpy(&arrival, CMSG_DATA(control), sizeof arrival);
    nanos trip = stamp_time_between(stamp.sent, arrival.tv_sec * SECOND + arrival.tv_nsec);
    if (trip < 0) /* negative: the clock was set back meanwhile */
        return;
    histogram_record(&replies->round_trips, trip);
    if ((uint64_t)trip < counter_read(&replies->shortest))
        counter_set(&replies->shortest, (uint64_t)trip);
}

/* True where more may be waiting. */
static bool read_batch(struct replies *replies, int fd)
{
    struct mmsghdr messages[READ_BATCH];
    struct iovec pieces[READ_BATCH];
    alignas(struct cmsghdr) char controls[READ_BATCH][CMSG_SPACE(sizeof(struct timespec))];
    for (size_t i = 0; i < READ_BATCH; i++) {
        pieces[i] = (struct iovec){replies->datagrams[i], DATAGRAM_BYTES};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &pieces[i],
                                                   .msg_iovlen = 1,
                                                   .msg_control = controls[i],
                                                   .msg_controllen = sizeof controls[i]}};
    }
    int count = recvmmsg(fd, messages, READ_BATCH, MSG_DONTWAIT, NULL);
    if (count < 0)
        return errno != EAGAIN; /* an ICMP error fails one read */
    for (int i = 0; i < count; i++) {
        size_t length = messages[i].msg_len;
        if (length >= STAMP_BYTES)
            time_reply(replies, &messages[i].msg_hdr, replies->datagrams[i] + length - STAMP_BYTES);
        counter_add(&replies->bytes, length);
    }
    counter_add(&replies->packets, (uint64_t)count);
    return count == READ_BATCH;
}

/* True where it had more than a batch. */
static bool read_socket(struct replies *replies, int fd, bool has_error)
{
    int batches = 0;
    if (has_error)
        replies_absorb_rejections(fd, replies->rejections);
    while (batches < MOST_BATCHES && read_batch(replies, fd))
        batches++;
    return batches > 0;
}

static bool read_late(struct replies *replies)
{
    struct epoll_event events[LATE_BATCH];
    pthread_mutex_lock(&replies->late_lock);
    int count = epoll_wait(replies->polled[POLLED_LATE].fd, events, LATE_BATCH, 0);
    bool is_busy = count == LATE_BATCH;
    for (int i = 0; i < count; i++) {
        int fd = (int)(uint32_t)events[i].data.u64;
        uint32_t counted = (uint32_t)(events[i].data.u64 >> 32);
        is_busy |= read_socket(replies, fd, events[i].events & EPOLLERR);
        uint32_t drops = count_drops(fd);
        counter_add(&replies->late_overflow, drops - counted);
        if (drops != counted)
            watch_late(replies, EPOLL_CTL_MOD, fd, drops);
    }
    pthread_mutex_unlock(&replies->late_lock);
    return is_busy;
}

/* True where more may be waiting. */
static bool read_ready(struct replies *replies)
{
    bool is_busy = replies->polled[POLLED_LATE].revents && read_late(replies);
    for (size_t i = POLLED_SOCKETS; i < replies->count; i++) {
        const struct pollfd *polled = &replies->polled[i];
        if (polled->revents)
            is_busy |= read_socket(replies, polled->fd, polled->revents & POLLERR);
    }
    return is_busy;
}

static void *read_loop(void *argument)
{
    struct replies *replies = argument;
    while (!replies->polled[POLLED_STOP].revents) {
        /* The kernel has timed the replies, so they can wait to be read in batches. */
        if (poll(replies->polled, replies->count, -1) < 0 || !read_ready(replies))
            clock_sleep(POLL_INTERVAL);
    }
    return NULL;
}

bool replies_start(struct replies *replies, struct error *error)
{
    replies->polled[POLLED_STOP].fd = eventfd(0, EFD_CLOEXEC);
    replies->polled[POLLED_LATE].fd = epoll_create1(EPOLL_CLOEXEC);
    if (replies->polled[POLLED_STOP].fd < 0 || replies->polled[POLLED_LATE].fd < 0)
        return fail_running(error, "cannot create an event: %s", strerror(errno));
    replies->has_thread = thread_start(&replies->thread, "replies", read_loop, replies, error);
    return replies->has_thread;
}

static void stop(struct replies *replies)
{
    if (!replies->has_thread)
        return;
    eventfd_write(replies->polled[POLLED_STOP].fd, 1);
    pthread_join(replies->thread, NULL);
    replies->has_thread = false;
}

static uint64_t count_overflow(const struct replies *replies)
{
    uint64_t count = counter_read(&replies->late_overflow);
    for (size_t i = POLLED_SOCKETS; i < replies->count; i++)
        count += count_drops(replies->polled[i].fd);
    return count;
}

void replies_finish(struct replies *replies, uint64_t sent)
{
    nanos began = clock_monotonic();
    nanos heard_at = began;
    uint64_t heard = 0;
    for (nanos now = began; now - began < LONGEST_WAIT; now = clock_monotonic()) {
        uint64_t answers = counter_read(&replies->packets) + counter_read(replies->rejections) +
                           count_overflow(replies);
        heard_at = answers > heard ? now : heard_at;
        heard = answers;
        nanos slowest = (nanos)counter_read(&replies->round_trips.largest);
        if (answers >= sent || now - heard_at > QUIET + slowest)
            break;
        clock_sleep(2 * POLL_INTERVAL);
    }
    stop(replies);
}

/* The middle of a bin can lie below the exact minimum. */
static double round_trip_at(const struct replies *replies, double fraction, nanos shortest)
{
    return nanos_to_seconds(
        nanos_max(histogram_quantile(&replies->round_trips, fraction), shortest));
}

struct reply_stats replies_count(const struct replies *replies, bool lists_histogram)
{
    uint64_t shortest = counter_read(&replies->shortest);
    struct reply_stats stats = {.packets = counter_read(&replies->packets),
                                .bytes = counter_read(&replies->bytes),
                                .overflow = count_overflow(replies)};
    if (shortest == UINT64_MAX)
        return stats;
    nanos least = (nanos)shortest;
    stats.rtt = must_allocate(1, sizeof *stats.rtt);
    *stats.rtt = (struct round_trip_stats){
        nanos_to_seconds(least), round_trip_at(replies, 0.5, least),
        round_trip_at(replies, 0.99, least), round_trip_at(replies, 1, least),
        lists_histogram ? histogram_to_json(&replies->round_trips) : NULL};
    return stats;
}

void replies_free(struct replies *replies)
{
    if (!replies)
        return;
    stop(replies);
    for (size_t i = 0; i < POLLED_SOCKETS; i++)
        if (replies->polled[i].fd >= 0)
            close(replies->polled[i].fd);
    pthread_mutex_destroy(&replies->late_lock);
    free(replies->polled);
    free(replies);
}
