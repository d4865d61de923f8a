/* A buffered stream of bytes from a file or a pipe, which may be compressed with gzip or zstd. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "util/error.h"
#include "util/limits.h"

struct input {
    uint8_t *next, *end; /* what is buffered */
    uint64_t offset;     /* of `next`, after decompression */
    const char *problem; /* why it ended early, or NULL */
    bool is_cut;         /* the compressed stream stops short */

    int fd, cancel_fd;
    uint8_t *buffer;
    size_t capacity;
    struct decompressor *decompressor;
};

/* Takes over the descriptor. Reading ends once `cancel_fd`, which may be -1, is readable. */
void input_open(struct input *input, int fd, int cancel_fd);
void input_close(struct input *input);

bool input_fill(struct input *input, size_t count);

/* The next `count` bytes, valid until the next peek, or NULL if the input ends before that. */
static inline const uint8_t *input_peek(struct input *input, size_t count)
{
    return LIKELY((size_t)(input->end - input->next) >= count) || input_fill(input, count)
               ? input->next
               : NULL;
}

/* Of bytes that have been peeked at. */
static inline void input_skip(struct input *input, size_t count)
{
    input->next += count;
    input->offset += count;
}
