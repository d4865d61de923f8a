#include "protocols/conversations/sockets.h"

#include <errno.h>
#include <event2/event.h>
#include <linux/sockios.h>
#include <linux/tcp.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/queue.h>
#include <unistd.h>

#include "io/socket/bindings.h"
#include "io/socket/request_output.h"
#include "protocols/conversations/player.h"
#include "util/clock.h"
#include "util/thread.h"

/* Conversations that wait for a socket. At top speed the worker waits too, but only so long. */
#define MOST_WAITING 65536
#define TOP_SPEED_WAITING 256
#define TOP_SPEED_WAIT (10 * MILLISECOND)

/* No event says that all has been acknowledged. */
#define DRAIN_CHECKED_EVERY MILLISECOND

#define READ_BYTES 65536

struct socket_player {
    struct player player;
    struct socket_players *all;
    int fd;
    struct event *event;
    bool is_connected, closes, has_closed;
    LIST_ENTRY(socket_player) link;
};

struct socket_players {
    struct protocol_client client;
    struct conversations *conversations;
    _Atomic uint64_t *differed;
    struct server *server; /* the output's */
    size_t most_open;
    int wake_fd;
    pthread_t thread;
    bool has_thread;
    atomic_bool is_stopping;
    _Atomic uint64_t unfinished;
    _Atomic nanos clock_zero; /* of the run */

    /* The queue from the workers, and `attempted`. */
    pthread_mutex_t lock;
    pthread_cond_t has_room;
    uint32_t waiting[MOST_WAITING];
    uint64_t queued, taken;

    /* The thread's. */
    struct event_base *base;
    struct event *wake;
    LIST_HEAD(, socket_player) open;
    struct open_count open_count;
    struct outcomes outcomes;
    uint8_t buffer[READ_BYTES];
};

static enum failure cause_of(int number, bool is_connected)
{
    switch (number) {
    case ECONNREFUSED:
        return FAILURE_REFUSED;
    case ECONNRESET:
    case EPIPE:
    case ENOTCONN:
        return FAILURE_RESET;
    case ETIMEDOUT:
        return is_connected ? FAILURE_TIMEOUT : FAILURE_CONNECT_TIMEOUT;
    case EADDRNOTAVAIL:
    case EMFILE:
    case ENFILE:
        return FAILURE_NO_PORTS;
    case ENOBUFS:
    case ENOMEM:
        return FAILURE_NO_MEMORY;
    default:
        return FAILURE_UNREACHABLE;
    }
}

static void note_connect_failure(struct server *server, int number)
{
    server->last_error = number;
    atomic_fetch_add(&server->connect_failures, 1);
}

static void count_end(struct socket_players *all, enum failure cause)
{
    counter_add(cause ? &all->outcomes.failures[cause] : &all->outcomes.completed, 1);
    counter_set(&all->outcomes.last_end, (uint64_t)(clock_monotonic() - all->clock_zero));
    all->unfinished--;
}

static void end(struct socket_player *own, enum failure cause, bool resets)
{
    struct socket_players *all = own->all;
    struct tcp_info info = {0};
    if (getsockopt(own->fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}) == 0)
        counter_add(&all->outcomes.retransmissions, info.tcpi_total_retrans);
    if (resets)
        setsockopt(own->fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    event_free(own->event);
    close(own->fd);
    *all->differed += own->player.differs;
    count_end(all, player_outcome(&own->player, cause));
    LIST_REMOVE(own, link);
    open_count_remove(&all->open_count);
    free(own);
}

/* These return 0, or the number of the error that ends the connection. */
static int read_some(struct socket_player *own, nanos now)
{
    ssize_t length = read(own->fd, own->all->buffer, READ_BYTES);
    if (length > 0) {
        player_hear(&own->player, own->all->buffer, (uint32_t)length, now);
        atomic_fetch_add(&own->all->server->reply_bytes, (uint64_t)length);
    }
    if (length == 0)
        player_hear_close(&own->player, now);
    return length < 0 && errno != EAGAIN ? errno : 0;
}

static int write_released(struct socket_player *own, nanos now)
{
    struct player *player = &own->player;
    const uint8_t *payload = player->script.conversation->payloads[SIDE_CLIENT];
    if (player->delivered < player->released) {
        ssize_t length = send(own->fd, payload + player->delivered,
                              player->released - player->delivered, MSG_NOSIGNAL);
        if (length < 0)
            return errno == EAGAIN ? 0 : errno;
        player_note_delivery(player, player->delivered + (uint32_t)length, now);
    }
    if (!own->closes || own->has_closed || player->delivered < player->released)
        return 0;
    own->has_closed = true;
    return shutdown(own->fd, SHUT_WR) < 0 ? errno : 0;
}

static void on_event(evutil_socket_t fd, short what, void *argument);

static void await(struct socket_player *own, nanos span)
{
    const struct player *player = &own->player;
    bool writes = !own->is_connected || player->delivered < player->released;
    struct timeval timeout = clock_timeval(nanos_max(span, 0) + MICROSECOND);
    event_assign(own->event, own->all->base, own->fd,
                 (short)((writes ? EV_WRITE : 0) | (player->has_peer_closed ? 0 : EV_READ)),
                 on_event, own);
    event_add(own->event, &timeout);
}

/* Only a reset has to wait for that, so the kernel is asked only then. */
static bool must_drain(const struct socket_player *own)
{
    const struct player *player = &own->player;
    const struct conversation *conversation = player->script.conversation;
    int queued = 0;
    return conversation->turns[conversation->turn_count - 1].kind == TURN_RESET &&
           player->released == conversation->lengths[SIDE_CLIENT] &&
           (player->delivered < player->released ||
            (ioctl(own->fd, SIOCOUTQ, &queued) == 0 && queued > 0));
}

static void play(struct socket_player *own, nanos now)
{
    struct move move = {.kind = MOVE_SEND};
    bool drains = false;
    int failure = write_released(own, now);
    while (!failure && (move.kind == MOVE_SEND || move.kind == MOVE_CLOSE)) {
        drains = must_drain(own);
        move = player_move(&own->player, !drains, now);
        own->closes |= move.kind == MOVE_CLOSE || move.kind == MOVE_DONE;
        failure = write_released(own, now);
    }
    if (failure)
        end(own, cause_of(failure, true), true);
    else if (move.kind == MOVE_RESET || move.kind == MOVE_FAIL)
        end(own, move.failure, true);
    else if (move.kind == MOVE_DONE && own->has_closed && own->player.has_peer_closed)
        end(own, FAILURE_NONE, false);
    else
        await(own, nanos_min(move.until - now, drains ? DRAIN_CHECKED_EVERY : NEVER));
}

static int finish_connecting(struct socket_player *own, short what, nanos now)
{
    int failure = ETIMEDOUT;
    if (what & (EV_READ | EV_WRITE))
        getsockopt(own->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    if (failure) {
        note_connect_failure(own->all->server, failure);
        return failure;
    }
    own->is_connected = true;
    atomic_fetch_add(&own->all->server->connects, 1);
    counter_add(&own->all->outcomes.established, 1);
    histogram_record(&own->all->outcomes.connect_time, now - own->player.turn_at);
    player_note_delivery(&own->player, 0, now);
    return 0;
}

static void open_socket(struct socket_players *all, uint32_t index)
{
    nanos now = clock_monotonic();
    const struct socket_address *server = &all->server->connector.remote;
    int fd = socket(server->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) < 0 ||
        (connect(fd, &server->any, server->length) < 0 && errno != EINPROGRESS)) {
        note_connect_failure(all->server, errno);
        count_end(all, cause_of(errno, false));
        if (fd >= 0)
            close(fd);
        return;
    }
    struct script script = {all->conversations, &all->conversations->each[index]};
    struct socket_player *own = must_allocate(1, sizeof *own);
    *own = (struct socket_player){player_of(script, SIDE_CLIENT, &all->outcomes, now), all, fd,
                                  .event = event_new(all->base, fd, 0, on_event, own)};
    if (!own->event)
        memory_exhausted();
    LIST_INSERT_HEAD(&all->open, own, link);
    open_count_add(&all->open_count);
    await(own, script.all->timeout);
}

static bool take_waiting(struct socket_players *all, uint32_t *index)
{
    pthread_mutex_lock(&all->lock);
    bool has_one = all->taken < all->queued;
    if (has_one)
        *index = all->waiting[all->taken++ % MOST_WAITING];
    pthread_cond_signal(&all->has_room);
    pthread_mutex_unlock(&all->lock);
    return has_one;
}

static void on_event(UNUSED evutil_socket_t fd, short what, void *argument)
{
    struct socket_player *own = argument;
    nanos now = clock_monotonic();
    int failure = !own->is_connected ? finish_connecting(own, what, now)
                  : what & EV_READ   ? read_some(own, now)
                                     : 0;
    if (failure)
        end(own, cause_of(failure, own->is_connected), true);
    else
        play(own, now);
}

static void on_wake(evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
    eventfd_read(fd, &(eventfd_t){0});
}

static void *run(void *argument)
{
    struct socket_players *all = argument;
    uint32_t index;
    while (!all->is_stopping) {
        while (counter_read(&all->open_count.now) < all->most_open && take_waiting(all, &index))
            open_socket(all, index);
        event_base_loop(all->base, EVLOOP_ONCE);
    }
    for (struct socket_player *own = LIST_FIRST(&all->open), *next; own; own = next) {
        next = LIST_NEXT(own, link);
        end(own, FAILURE_STOPPED, true);
    }
    while (take_waiting(all, &index))
        count_end(all, FAILURE_STOPPED);
    return NULL;
}

static void enqueue(struct socket_players *all, const struct packet *packet)
{
    pthread_mutex_lock(&all->lock);
    if (all->conversations->pause_factor == 0 && all->queued - all->taken >= TOP_SPEED_WAITING) {
        nanos until = clock_monotonic() + TOP_SPEED_WAIT;
        pthread_cond_clockwait(&all->has_room, &all->lock, CLOCK_MONOTONIC,
                               &(struct timespec){until / SECOND, until % SECOND});
    }
    all->clock_zero = packet->route->port->wakeups->zero;
    counter_add(&all->outcomes.attempted, 1);
    if (all->queued - all->taken < MOST_WAITING) {
        all->waiting[all->queued++ % MOST_WAITING] =
            (uint32_t)(packet->ordinal % all->conversations->count);
        all->unfinished++;
    } else {
        counter_add(&all->outcomes.failures[FAILURE_BACKLOG], 1);
    }
    pthread_mutex_unlock(&all->lock);
    eventfd_write(all->wake_fd, 1);
}

static void submit(struct protocol_client *client, struct packet *packets, size_t count)
{
    for (size_t i = 0; i < count; i++)
        enqueue((struct socket_players *)client, &packets[i]);
}

static bool start(struct protocol_client *client, const struct request_target *target,
                  struct error *error)
{
    struct socket_players *all = (struct socket_players *)client;
    all->server = target->server;
    all->most_open = target->options.connections;
    bindings_make_room();
    struct event_config *config = event_config_new();
    if (!config)
        memory_exhausted();
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
    all->base = event_base_new_with_config(config);
    event_config_free(config);
    all->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (all->base && all->wake_fd >= 0)
        all->wake = event_new(all->base, all->wake_fd, EV_READ | EV_PERSIST, on_wake, NULL);
    if (!all->wake || event_add(all->wake, NULL) < 0)
        return fail_running(error, "cannot wait for sockets: %s", strerror(errno));
    all->has_thread = thread_start(&all->thread, "conversations", run, all, error);
    return all->has_thread;
}

struct socket_players *socket_players_create(struct conversations *all, _Atomic uint64_t *differed)
{
    struct socket_players *players = must_allocate(1, sizeof *players);
    players->client = (struct protocol_client){.connect = start, .submit = submit};
    players->conversations = all;
    players->differed = differed;
    players->wake_fd = -1;
    pthread_mutex_init(&players->lock, NULL);
    pthread_cond_init(&players->has_room, NULL);
    return players;
}

bool socket_players_are_busy(const struct socket_players *players)
{
    return players->unfinished > 0;
}

void socket_players_count(const struct socket_players *players, struct outcomes *sum)
{
    outcomes_add(sum, &players->outcomes);
    counter_add(&sum->peak_open, counter_read(&players->open_count.peak));
}

void socket_players_restart_peak(struct socket_players *players)
{
    open_count_restart_peak(&players->open_count);
}

void socket_players_stop(struct socket_players *players)
{
    if (!players->has_thread)
        return;
    players->is_stopping = true;
    eventfd_write(players->wake_fd, 1);
    pthread_join(players->thread, NULL);
    players->has_thread = false;
}

void socket_players_free(struct socket_players *players)
{
    socket_players_stop(players);
    if (players->wake)
        event_free(players->wake);
    if (players->base)
        event_base_free(players->base);
    if (players->wake_fd >= 0)
        close(players->wake_fd);
    pthread_mutex_destroy(&players->lock);
    pthread_cond_destroy(&players->has_room);
    free(players);
}
