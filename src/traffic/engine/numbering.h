/* How far each copy has come in its sequence numbers. */
#pragma once

#include "traffic/engine/stream.h"

/* Adds the numbers that it has used, by the copy in the stamps. No engine may be running the
 * stream. */
void numbering_add_used(const struct stream *stream, uint64_t *by_copy);

/* On the stream's worker: sets those of its own flows, for another thread to read. */
void numbering_publish_used(const struct stream *stream, counter *by_copy);
