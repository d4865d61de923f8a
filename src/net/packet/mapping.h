/* What a map or a clone does to addresses and ports, and how deep it goes. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct mapping {
    /* Either may be NULL. The first is true if it changed the address. */
    bool (*address)(const void *context, uint8_t *address, uint32_t bytes, bool is_source);
    const uint16_t *ports; /* what each port becomes */
    const void *context;

    enum {
        MAP_OUTERMOST,
        MAP_EVERY_LEVEL,
        MAP_INNERMOST /* of a packet that is known to be a tunnel's */
    } levels;
    const uint16_t *tunnel_ports; /* a port map that the frame has been through, or NULL */
};
