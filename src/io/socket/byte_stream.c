#include "io/socket/byte_stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/clock.h"

#define ROUNDS_WITH_READ_AHEAD 8
#define LARGEST_KEPT_BUFFER 65536

#ifndef IP_LOCAL_PORT_RANGE
#define IP_LOCAL_PORT_RANGE 51
#endif

static bool fail(struct byte_stream *stream, int error)
{
    stream->error = error;
    return false;
}

static void await_room(struct byte_stream *stream, bool awaits)
{
    if (awaits && !stream->awaits_room)
        event_add(stream->writable, NULL);
    else if (!awaits && stream->awaits_room)
        event_del(stream->writable);
    stream->awaits_room = awaits;
}

bool byte_stream_connect(struct byte_stream *stream, struct event_base *base,
                         struct stream_peer peer, event_callback_fn on_event, void *argument)
{
    int fd = socket(peer.address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    *stream = (struct byte_stream){.fd = fd};
    /* Otherwise Linux tries all the even ports first, which is slow once most are in TIME_WAIT. A
     * range wider than the system's changes nothing else, and kernels before 6.8 ignore it. */
    if (fd >= 0)
        setsockopt(fd, IPPROTO_IP, IP_LOCAL_PORT_RANGE, &(uint32_t){0xffffU << 16},
                   sizeof(uint32_t));
    if (fd < 0 || !socket_use_zone(fd, peer.address) ||
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) < 0 ||
        (connect(fd, &peer.address->any, peer.address->length) < 0 && errno != EINPROGRESS) ||
        (peer.tls && !(stream->tls = tls_begin(peer.tls, fd, peer.host))))
        return fail(stream, errno);
    stream->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_event, argument);
    stream->writable = event_new(base, fd, EV_WRITE | EV_PERSIST, on_event, argument);
    if (!stream->readable || !stream->writable || event_add(stream->readable, NULL) < 0)
        return fail(stream, ENOMEM);
    await_room(stream, true);
    return true;
}

void byte_stream_close(struct byte_stream *stream)
{
    if (stream->readable)
        event_free(stream->readable);
    if (stream->writable)
        event_free(stream->writable);
    if (stream->tls && stream->phase == PHASE_OPEN && !stream->error) {
        SSL_shutdown(stream->tls);
        ERR_clear_error();
    }
    SSL_free(stream->tls);
    if (stream->fd >= 0)
        close(stream->fd);
    free(stream->out);
}

/* After a call of OpenSSL's that did nothing: whether it may be made again later. */
static bool tls_may_go_on(struct byte_stream *stream, int result)
{
    int cause = errno;
    int kind = SSL_get_error(stream->tls, result);
    if (kind == SSL_ERROR_WANT_WRITE)
        await_room(stream, true);
    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
        return true;
    const char *reason = tls_explain(stream->tls);
    if (kind == SSL_ERROR_SSL || stream->phase == PHASE_HANDSHAKE) {
        stream->tls_error = reason;
        return fail(stream, EPROTO);
    }
    return fail(stream, kind == SSL_ERROR_SYSCALL ? cause : 0);
}

bool byte_stream_establish(struct byte_stream *stream)
{
    if (stream->phase == PHASE_CONNECTING) {
        int error = 0;
        getsockopt(stream->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
        if (error)
            return fail(stream, error);
        stream->phase = PHASE_HANDSHAKE;
    }
    int result = stream->tls ? SSL_connect(stream->tls) : 1;
    await_room(stream, false);
    if (result == 1)
        stream->phase = PHASE_OPEN;
    return result == 1 || tls_may_go_on(stream, result);
}

ssize_t byte_stream_read(struct byte_stream *stream, uint8_t *bytes, size_t room, unsigned round)
{
    if (stream->tls) {
        /* Reading ahead of a fast server, there would always be more, and no turn for others. */
        SSL_set_read_ahead(stream->tls, round < ROUNDS_WITH_READ_AHEAD);
        int length = SSL_read(stream->tls, bytes, (int)room);
        return length > 0 ? length : tls_may_go_on(stream, length) - 1;
    }
    ssize_t length = recv(stream->fd, bytes, room, 0);
    if (length > 0 || (length < 0 && errno == EAGAIN))
        return length > 0 ? length : 0;
    fail(stream, length < 0 ? errno : 0);
    return -1;
}

bool byte_stream_has_more(const struct byte_stream *stream)
{
    return stream->tls && SSL_has_pending(stream->tls);
}

bool byte_stream_has_ended(struct byte_stream *stream)
{
    uint8_t byte;
    if (recv(stream->fd, &byte, 1, 0) >= 0)
        return true;
    if (errno != EAGAIN)
        fail(stream, errno);
    return stream->error != 0;
}

void byte_stream_wake_within(struct byte_stream *stream, nanos span)
{
    struct timeval wait = clock_timeval(span);
    event_add(stream->readable, &wait);
}

uint8_t *byte_stream_append(struct byte_stream *stream, size_t length)
{
    if (stream->out_sent > byte_stream_unsent(stream)) {
        stream->out_length -= stream->out_sent;
        memmove(stream->out, stream->out + stream->out_sent, stream->out_length);
        stream->out_sent = 0;
    }
    stream->out = must_reserve(stream->out, &stream->out_capacity, stream->out_length + length, 1);
    stream->out_length += length;
    return stream->out + stream->out_length - length;
}

bool byte_stream_flush(struct byte_stream *stream)
{
    if (stream->phase != PHASE_OPEN)
        return true;
    for (size_t unsent; (unsent = byte_stream_unsent(stream)) > 0;) {
        const uint8_t *bytes = stream->out + stream->out_sent;
        ssize_t sent = stream->tls ? SSL_write(stream->tls, bytes, (int)unsent)
                                   : send(stream->fd, bytes, unsent, MSG_NOSIGNAL);
        if (sent <= 0 && stream->tls)
            return tls_may_go_on(stream, (int)sent);
        if (sent < 0 && errno != EAGAIN)
            return fail(stream, errno);
        if (sent < 0) {
            await_room(stream, true);
            return true;
        }
        stream->out_sent += (size_t)sent;
    }
    await_room(stream, false);
    stream->out_sent = stream->out_length = 0;
    if (stream->out_capacity > LARGEST_KEPT_BUFFER) {
        free(stream->out);
        stream->out = NULL;
        stream->out_capacity = 0;
    }
    return true;
}

bool byte_stream_is_unacknowledged(const struct byte_stream *stream)
{
    int bytes = 0;
    return ioctl(stream->fd, SIOCOUTQ, &bytes) == 0 && bytes > 0;
}
