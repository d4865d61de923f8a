/* An Ethernet frame that has come in, whole. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct incoming_frame {
    const uint8_t *bytes;
    uint32_t size;
    uint32_t stripped_tag; /* the type and TCI of one that the kernel took off, or 0 */
    bool is_verified;      /* its checksums are known to be right */
};
