#include "net/packet/merged.h"

#define VERSION_AT 8

uint32_t merged_first_length(const uint8_t *payload, uint32_t length)
{
    struct stamp last;
    struct stamp stamp;
    if (length < 2 * STAMP_BYTES || !stamp_read(payload + length - STAMP_BYTES, &last))
        return length;
    const uint8_t *end = payload + (length - 2 * STAMP_BYTES) + VERSION_AT + 1;
    for (const uint8_t *at = payload + VERSION_AT;
         (at = memchr(at, STAMP_VERSION, (size_t)(end - at))) != NULL; at++)
        if (stamp_read(at - VERSION_AT, &stamp) && stamp.source == last.source)
            return (uint32_t)(at - payload) - VERSION_AT + STAMP_BYTES;
    return length;
}
