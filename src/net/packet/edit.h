/* Changes to a dissected frame that keep its checksums right. */
#pragma once

#include "net/packet/dissect.h"
#include "net/packet/mapping.h"

/*
 * Maps the ports, and the addresses wherever they stand. Checksums are adjusted and not recomputed,
 * so this works on fragments and on cut frames. True if anything changed.
 */
bool edit_map(uint8_t *frame, uint32_t length, const struct layers *layers,
              const struct mapping *mapping);

/* Recomputes each checksum of this level whose bytes are all there. */
void edit_fix_checksums(uint8_t *frame, uint32_t length, const struct layers *layers);
void edit_fix_ip_checksum(uint8_t *frame, const struct layers *layers);

/* The same for it and all that it carries as a tunnel. `ports` is as for dissect_next_level. */
void edit_fix_nested_checksums(uint8_t *frame, uint32_t length, const struct layers *layers,
                               const uint16_t *ports);

/* Whether edit_fix_checksums() would change one. */
bool edit_checksum_is_wrong(const uint8_t *frame, uint32_t length, const struct layers *layers);

/* Whether the checksum holds only the pseudo-header, as it does when hardware is to finish it. */
bool edit_checksum_is_unfinished(const uint8_t *frame, uint32_t length,
                                 const struct layers *layers);

/* Whether one of those two is true at any level inside a tunnel. */
bool edit_finds_inside(const uint8_t *frame, uint32_t length, const struct layers *layers,
                       const uint16_t *ports,
                       bool (*test)(const uint8_t *, uint32_t, const struct layers *));

/* Makes IP's length end at `end`. The checksums are left to the caller. */
void edit_set_end(uint8_t *frame, struct layers *layers, uint32_t end);

/* Gives a fragment the identification of another datagram. */
void edit_move_fragment_id(uint8_t *frame, const struct layers *layers, uint32_t by);
