/* How far each copy has come in its sequence numbers. */
#pragma once

#include "traffic/engine/stream.h"

/* Adds the numbers that it has used, by the copy in the stamps. No engine may be running the
 * stream. */
void numbering_add_used(const struct stream *stream, uint64_t *by_copy);
