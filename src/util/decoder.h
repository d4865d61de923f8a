/* Turns bytes into UTF-8, from UTF-8, UTF-16 or Windows-1252. */
#pragma once

#include <iconv.h>
#include <stdbool.h>
#include <stddef.h>

struct decoder {
    size_t unit_bytes, low_byte; /* of one code unit */
    iconv_t from_unicode, from_windows;
};

/* `start` is the first two bytes of the file, or NULL if it is shorter. */
void decoder_open(struct decoder *decoder, const void *start);
void decoder_close(struct decoder *decoder);

/*
 * Converts a whole file or a whole line, and adds a NUL, which `room` does not count. Returns where
 * that is, or NULL if the bytes are not text or do not fit.
 */
char *decoder_convert(struct decoder *decoder, char *from, size_t length, char *to, size_t room);
