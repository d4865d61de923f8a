/* Follows fragments until their datagram is whole. It keeps only the ends, where a stamp and an RTP
 * header are. */
#pragma once

#include "net/packet/dissect.h"
#include "util/nanos.h"

#define DATAGRAM_END_BYTES 24

struct datagram_ends {
    uint8_t head[DATAGRAM_END_BYTES]; /* from the transport header on */
    uint8_t tail[DATAGRAM_END_BYTES];
    uint8_t protocol;
    uint32_t length; /* of what was split */
    uint32_t size;   /* of the frame that it would be in one piece */
};

/* Zeroed, it is empty. */
struct fragments {
    struct partial_datagram *table;
    uint64_t count;
    uint64_t incomplete; /* datagrams that wait for a fragment, or were given up */
};

/*
 * The fragment was captured whole. Returns the datagram that it completes, which lasts until the
 * next call, or NULL. `time` may be NEVER. With `enters_tunnel`, a tunnel's datagram that carries a
 * fragment counts as that fragment.
 */
const struct datagram_ends *fragments_add(struct fragments *fragments, const uint8_t *frame,
                                          const struct layers *layers, nanos time,
                                          bool enters_tunnel);
void fragments_free(struct fragments *fragments);
