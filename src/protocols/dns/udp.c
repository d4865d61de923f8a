#include "protocols/dns/udp.h"

#include <errno.h>
#include <linux/errqueue.h>
#include <linux/sock_diag.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/packet/field.h"
#include "protocols/dns/query.h"
#include "util/clock.h"
#include "util/random.h"

#define IDS 65536
#define BATCH 64
#define REPLY_BYTES 4096
#define RECEIVE_BUFFER (8 << 20)

/* The others rest, so that a late reply does not meet a new query with its id. */
#define MOST_IDS_IN_USE (IDS / 2)
#define MOST_SOCKETS (LIMIT_DNS_SOCKETS + LIMIT_BACKLOG / MOST_IDS_IN_USE)

struct dns_socket {
    struct pool *pool;
    int fd;
    struct event *readable, *writable;
    uint32_t drops_seen;
    uint32_t in_use;
    uint16_t next_free; /* `free_ids` is a ring, from here on */
    uint16_t free_ids[IDS];
    struct request *by_id[IDS];
};

struct dns_sockets {
    struct dns_socket *each[MOST_SOCKETS];
    size_t count, turn;
    bool is_blocked;
    uint8_t replies[BATCH][REPLY_BYTES];
};

static void take_id(struct dns_socket *socket, struct request *request)
{
    request->socket = socket;
    request->id = socket->free_ids[socket->next_free++];
    socket->by_id[request->id] = request;
    socket->in_use++;
}

static void release_id(struct request *request)
{
    struct dns_socket *socket = request->socket;
    socket->free_ids[(uint16_t)(socket->next_free - socket->in_use--)] = (uint16_t)request->id;
    socket->by_id[request->id] = NULL;
    request->socket = NULL;
}

/* A reply that Freshet's own socket had no room for is not the server's failure. */
enum failure dns_udp_cancel(struct request *request, enum failure failure)
{
    struct dns_socket *socket = request->socket;
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    release_id(request);
    if (failure == FAILURE_TIMEOUT)
        getsockopt(socket->fd, SOL_SOCKET, SO_MEMINFO, memory, &(socklen_t){sizeof memory});
    if (memory[SK_MEMINFO_DROPS] <= socket->drops_seen)
        return failure;
    socket->drops_seen++;
    return FAILURE_NO_MEMORY;
}

/* An ICMP error quotes the query that it is about. */
static void read_errors(struct dns_socket *socket)
{
    for (unsigned i = 0; i < 4 * BATCH; i++) {
        uint8_t quoted[DNS_HEADER_BYTES];
        union {
            struct cmsghdr header;
            uint8_t
                bytes[CMSG_SPACE(sizeof(struct sock_extended_err) + sizeof(struct sockaddr_in6))];
        } control;
        struct msghdr message = {.msg_iov = &(struct iovec){quoted, sizeof quoted},
                                 .msg_iovlen = 1,
                                 .msg_control = &control,
                                 .msg_controllen = sizeof control};
        ssize_t length = recvmsg(socket->fd, &message, MSG_ERRQUEUE);
        if (length < 0)
            return;
        struct request *request = length >= 2 ? socket->by_id[get16(quoted)] : NULL;
        if (!request || !CMSG_FIRSTHDR(&message))
            continue;
        struct sock_extended_err error;
        memcpy(&error, CMSG_DATA(&control.header), sizeof error);
        pool_fail(socket->pool, request, pool_explain(socket->pool, (int)error.ee_errno));
    }
}

static void take_reply(struct dns_socket *socket, const uint8_t *reply, const struct mmsghdr *from)
{
    struct pool *pool = socket->pool;
    size_t length = from->msg_len;
    struct request *request = length >= DNS_HEADER_BYTES ? socket->by_id[get16(reply)] : NULL;
    pool->target.server->reply_bytes += length;
    if (!request || !dns_is_reply(request, reply, length)) {
        pool->target.server->unmatched_replies++;
        return;
    }
    release_id(request);
    pool_note_response(pool, request, length);
    if (dns_is_truncated(reply) || from->msg_hdr.msg_flags & MSG_TRUNC)
        pool_retry(pool, request, false);
    else
        dns_conclude(pool, request, reply, length);
}

static void read_replies(struct dns_socket *socket)
{
    struct pool *pool = socket->pool;
    struct mmsghdr messages[BATCH];
    struct iovec parts[BATCH];
    for (size_t i = 0; i < BATCH; i++) {
        parts[i] = (struct iovec){pool->sockets->replies[i], REPLY_BYTES};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[i], .msg_iovlen = 1}};
    }
    int count = recvmmsg(socket->fd, messages, BATCH, 0, NULL);
    pool->now = clock_monotonic();
    for (int i = 0; i < count; i++)
        take_reply(socket, pool->sockets->replies[i], &messages[i]);
    if (count < 0)
        read_errors(socket);
}

static void on_event(UNUSED evutil_socket_t fd, short what, void *argument)
{
    struct dns_socket *socket = argument;
    if (what & EV_WRITE)
        socket->pool->sockets->is_blocked = false;
    read_replies(socket);
    pool_dispatch(socket->pool);
}

static int open_fd(const struct socket_address *server)
{
    bool is_ipv6 = server->any.sa_family == AF_INET6;
    int fd = socket(server->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){RECEIVE_BUFFER}, sizeof(int)) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
    setsockopt(fd, is_ipv6 ? SOL_IPV6 : SOL_IP, is_ipv6 ? IPV6_RECVERR : IP_RECVERR, &(int){1},
               sizeof(int));
    if (socket_use_zone(fd, server) && connect(fd, &server->any, server->length) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static struct dns_socket *open_socket(struct pool *pool)
{
    int fd = open_fd(&pool->target.server->connector.remote);
    if (fd < 0)
        return NULL;
    struct dns_socket *socket = must_allocate(1, sizeof *socket);
    socket->pool = pool;
    socket->fd = fd;
    struct random random = random_for_packet(random_fresh_seed(), 0, 0);
    for (uint32_t id = 0; id < IDS; id++) {
        size_t place = random_bits(&random) % (id + 1);
        socket->free_ids[id] = socket->free_ids[place];
        socket->free_ids[place] = (uint16_t)id;
    }
    struct event_base *base = client_loop_base(pool->loop);
    socket->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_event, socket);
    socket->writable = event_new(base, fd, EV_WRITE, on_event, socket);
    if (!socket->readable || !socket->writable || event_add(socket->readable, NULL) < 0)
        memory_exhausted();
    return pool->sockets->each[pool->sockets->count++] = socket;
}

/* They take turns. More are opened when ids run short. NULL sets errno. */
static struct dns_socket *next_socket(struct pool *pool)
{
    struct dns_sockets *sockets = pool->sockets;
    for (size_t i = 0; i < sockets->count && sockets->count >= pool->target.options.sockets; i++) {
        struct dns_socket *socket = sockets->each[sockets->turn++ % sockets->count];
        if (socket->in_use < MOST_IDS_IN_USE)
            return socket;
    }
    errno = EMFILE;
    return sockets->count < MOST_SOCKETS ? open_socket(pool) : NULL;
}

static void send_batch(struct dns_socket *socket, size_t most)
{
    struct pool *pool = socket->pool;
    struct request *batch[BATCH];
    struct mmsghdr messages[BATCH];
    struct iovec parts[BATCH];
    unsigned count = 0;
    for (struct request *request; count < most && (request = queue_first(&pool->unsent)); count++) {
        queue_leave(request);
        take_id(socket, request);
        pool_note_start(pool, request);
        dns_write_query(request);
        batch[count] = request;
        parts[count] = (struct iovec){request->bytes, request->length};
        messages[count] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[count], .msg_iovlen = 1}};
    }
    unsigned done = 0;
    for (bool has_failed = false; done < count;) {
        int sent = sendmmsg(socket->fd, messages + done, count - done, 0);
        if (sent < 0 && errno == EAGAIN)
            break;
        /* The first error may be an earlier query's. */
        if (sent < 0 && has_failed)
            pool_fail(pool, batch[done++], pool_explain(pool, errno));
        has_failed = sent < 0 && !has_failed;
        for (; sent > 0 && done < count; sent--)
            batch[done++]->was_sent = true;
    }
    pool->sockets->is_blocked = done < count;
    if (done < count)
        event_add(socket->writable, NULL);
    while (count > done) {
        release_id(batch[--count]);
        queue_add(&pool->unsent, batch[count], true);
    }
}

void dns_udp_send(struct pool *pool)
{
    if (!pool->sockets)
        pool->sockets = must_allocate(1, sizeof *pool->sockets);
    struct dns_sockets *sockets = pool->sockets;
    while (pool->unsent.count > 0 && !sockets->is_blocked) {
        uint64_t most = BATCH;
        if (pool->is_top_speed) {
            uint64_t asking = pool->taken - counter_read(&pool->ended) - pool->unsent.count;
            if (asking >= pool->target.options.connections)
                return;
            most = pool->target.options.connections - asking;
        }
        struct dns_socket *socket = next_socket(pool);
        if (!socket) {
            pool_fail(pool, queue_first(&pool->unsent), pool_explain(pool, errno));
            continue;
        }
        send_batch(socket, most < BATCH ? most : BATCH);
        /* In a burst, the first replies would overflow the socket before the last query left. */
        if (pool->unsent.count > 0 && !pool->is_top_speed)
            read_replies(socket);
    }
}

void dns_udp_close(struct pool *pool)
{
    for (size_t i = 0; pool->sockets && i < pool->sockets->count; i++) {
        struct dns_socket *socket = pool->sockets->each[i];
        event_free(socket->readable);
        event_free(socket->writable);
        close(socket->fd);
        free(socket);
    }
    free(pool->sockets);
}
