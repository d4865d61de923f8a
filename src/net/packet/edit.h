/* Changes to a dissected frame that keep its checksums right. */
#pragma once

#include "net/packet/dissect.h"

struct mapping {
    /* Either may be NULL. */
    void (*address)(const void *context, uint8_t *address, uint32_t bytes, bool is_source);
    const uint16_t *ports; /* what each port becomes */
    const void *context;
};

/*
 * Maps the addresses and ports, in an ICMP error's quotation too. Checksums are adjusted and not
 * recomputed, so this works on fragments and on cut frames. True if anything changed.
 */
bool edit_map(uint8_t *frame, uint32_t length, const struct layers *layers,
              const struct mapping *mapping);

/* Recomputes every checksum whose bytes are all there. */
void edit_fix_checksums(uint8_t *frame, uint32_t length, const struct layers *layers);
void edit_fix_ip_checksum(uint8_t *frame, const struct layers *layers);

/* Whether the checksum holds only the pseudo-header, as it does when hardware is to finish it. */
bool edit_checksum_is_unfinished(const uint8_t *frame, uint32_t length,
                                 const struct layers *layers);

/* Makes IP's length end at `end`. The checksums are left to the caller. */
void edit_set_end(uint8_t *frame, struct layers *layers, uint32_t end);
