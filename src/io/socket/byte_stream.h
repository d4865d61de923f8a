/* A client's TCP connection, with or without TLS, on an event loop. Nothing here blocks. */
#pragma once

#include <event2/event.h>

#include "io/endpoint.h"
#include "io/socket/tls.h"
#include "util/nanos.h"

enum stream_phase {
    PHASE_CONNECTING,
    PHASE_HANDSHAKE,
    PHASE_OPEN
};

struct byte_stream {
    int fd;
    enum stream_phase phase;
    SSL *tls; /* or NULL */
    struct event *readable, *writable;
    bool awaits_room;
    uint8_t *out;
    size_t out_sent, out_length, out_capacity;

    /* Once a call has failed: an errno, which is 0 where the server closed it. */
    int error;
    const char *tls_error; /* or NULL */
};

struct stream_peer {
    const struct socket_address *address;
    SSL_CTX *tls; /* or NULL */
    const char *host;
};

/* `on_event` is called whenever it can go on. It is to be closed even after a failure. */
bool byte_stream_connect(struct byte_stream *stream, struct event_base *base,
                         struct stream_peer peer, event_callback_fn on_event, void *argument);
void byte_stream_close(struct byte_stream *stream);

/* After an event, until it is open. False where it has failed. */
bool byte_stream_establish(struct byte_stream *stream);

/* The number of bytes, which may be 0, or -1 at the end. `round` counts the reads of one event. */
ssize_t byte_stream_read(struct byte_stream *stream, uint8_t *bytes, size_t room, unsigned round);

/* Whether TLS holds more, for which no event will come. */
bool byte_stream_has_more(const struct byte_stream *stream);

/* Once the server has closed TLS: whether it has ended TCP too. A reset sets `error`. */
bool byte_stream_has_ended(struct byte_stream *stream);

/* Makes sure of an event within that time. */
void byte_stream_wake_within(struct byte_stream *stream, nanos span);

/* Room for that many bytes more, which leave with the next flush. */
uint8_t *byte_stream_append(struct byte_stream *stream, size_t length);
bool byte_stream_flush(struct byte_stream *stream);

static inline size_t byte_stream_unsent(const struct byte_stream *stream)
{
    return stream->out_length - stream->out_sent;
}

/* Whether the server's TCP has yet to acknowledge something. */
bool byte_stream_is_unacknowledged(const struct byte_stream *stream);
