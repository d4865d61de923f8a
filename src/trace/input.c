#include "trace/input.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "util/memory.h"

#define BUFFER_BYTES ((size_t)256 << 10)
#define GZIP_ONLY (16 + MAX_WBITS)

struct decompressor {
    ZSTD_DStream *zstd; /* NULL for gzip */
    z_stream gzip;
    bool is_inside; /* a member or a frame, which must be finished */
    size_t used, filled;
    uint8_t compressed[BUFFER_BYTES];
};

/* 0 at the end. */
static size_t read_raw(struct input *input, uint8_t *bytes, size_t room)
{
    for (;;) {
        struct pollfd waits[] = {{.fd = input->fd, .events = POLLIN},
                                 {.fd = input->cancel_fd, .events = POLLIN}};
        ssize_t count = poll(waits, LENGTH(waits), -1);
        if (waits[1].revents)
            return 0;
        if (count >= 0)
            count = read(input->fd, bytes, room);
        if (count >= 0)
            return (size_t)count;
        if (errno != EINTR && errno != EAGAIN) {
            input->problem = strerrordesc_np(errno);
            return 0;
        }
    }
}

static size_t step_zstd(struct input *input, struct decompressor *state, size_t room)
{
    ZSTD_inBuffer from = {state->compressed, state->filled, state->used};
    ZSTD_outBuffer to = {input->end, room, 0};
    size_t result = ZSTD_decompressStream(state->zstd, &to, &from);
    if (ZSTD_isError(result))
        input->problem = ZSTD_getErrorName(result);
    state->is_inside = result != 0;
    state->used = from.pos;
    return to.pos;
}

static size_t step_gzip(struct input *input, struct decompressor *state, size_t room)
{
    /* Tape archives and some tools pad the last member with zeros. */
    while (!state->is_inside && state->used < state->filled && state->compressed[state->used] == 0)
        state->used++;
    z_stream *gzip = &state->gzip;
    gzip->next_in = state->compressed + state->used;
    gzip->avail_in = (uInt)(state->filled - state->used);
    gzip->next_out = input->end;
    gzip->avail_out = (uInt)room;
    state->is_inside |= gzip->avail_in > 0;
    int result = inflate(gzip, Z_NO_FLUSH);
    state->used = state->filled - gzip->avail_in;
    if (result == Z_STREAM_END)
        state->is_inside = inflateReset(gzip) != Z_OK;
    else if (result != Z_OK && result != Z_BUF_ERROR)
        input->problem = "the gzip data is corrupt";
    return room - gzip->avail_out;
}

static size_t decompress(struct input *input, size_t room)
{
    struct decompressor *state = input->decompressor;
    while (!input->problem) {
        if (state->is_inside || state->used < state->filled) {
            size_t count = (state->zstd ? step_zstd : step_gzip)(input, state, room);
            if (count > 0)
                return count;
        }
        if (state->used < state->filled)
            continue;
        state->used = 0;
        state->filled = read_raw(input, state->compressed, sizeof state->compressed);
        if (state->filled == 0) {
            input->is_cut = state->is_inside;
            break;
        }
    }
    return 0;
}

bool input_fill(struct input *input, size_t count)
{
    size_t held = (size_t)(input->end - input->next);
    memmove(input->buffer, input->next, held);
    input->next = input->buffer = must_reserve(input->buffer, &input->capacity, count, 1);
    input->end = input->buffer + held;
    for (size_t added = 1; held < count && added > 0 && !input->problem; held += added) {
        size_t room = input->capacity - held;
        added = input->decompressor ? decompress(input, room) : read_raw(input, input->end, room);
        input->end += added;
    }
    return held >= count;
}

void input_open(struct input *input, int fd, int cancel_fd)
{
    *input = (struct input){.fd = fd, .cancel_fd = cancel_fd, .capacity = BUFFER_BYTES};
    input->next = input->end = input->buffer = must_resize(NULL, BUFFER_BYTES, 1);
    const uint8_t *magic = input_peek(input, 4);
    bool is_gzip = magic && memcmp(magic, "\x1f\x8b", 2) == 0;
    /* Parallel zstd starts with a frame that readers skip. */
    bool is_zstd = magic && (memcmp(magic, "\x28\xb5\x2f\xfd", 4) == 0 ||
                             (magic[0] >> 4 == 5 && memcmp(magic + 1, "\x2a\x4d\x18", 3) == 0));
    if (!is_gzip && !is_zstd)
        return;
    struct decompressor *state = input->decompressor = must_allocate(1, sizeof *state);
    state->filled = (size_t)(input->end - input->next);
    memcpy(state->compressed, input->next, state->filled);
    input->end = input->next;
    if (is_zstd ? !(state->zstd = ZSTD_createDStream())
                : inflateInit2(&state->gzip, GZIP_ONLY) != Z_OK)
        input->problem = "there is no memory to decompress it";
}

void input_close(struct input *input)
{
    if (input->decompressor) {
        ZSTD_freeDStream(input->decompressor->zstd);
        inflateEnd(&input->decompressor->gzip);
    }
    free(input->decompressor);
    free(input->buffer);
    close(input->fd);
}
