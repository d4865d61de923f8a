/* Sorts a capture's TCP and UDP packets by the connection that each belongs to. */
#pragma once

#include "protocols/conversations/conversation.h"

/* A packet with payload or a FIN. */
struct captured_segment {
    nanos time;
    int64_t at, acknowledges; /* in its own stream and in the other; INT64_MIN for no ACK */
    uint32_t length, kept;    /* the rest was cut off */
    uint8_t *payload;
    uint8_t end; /* that sent it */
    bool has_fin;
};

/* Places in a stream count from `base`, and may be negative where the SYN was not captured. */
struct flow_end {
    struct envelope envelope;
    uint32_t base;
    int64_t lowest, highest; /* of its payload and its FIN, if `has_extent` */
    bool has_envelope, has_base, has_extent, has_syn, has_fin;
};

/* End 0 sent the first packet, and `tuple` is as it sees it. */
struct captured_flow {
    struct tuple tuple;
    struct flow_end ends[2];
    nanos start, last, reset_at;
    int opener, resetter; /* an end, or -1 */
    bool is_accepted;     /* it has more than SYNs and resets */
    bool reuses_tuple;
    struct captured_segment *segments;
    size_t segment_count, segment_capacity;
};

/* Zeroed but for the first two, it is empty. */
struct flows {
    const struct networks *clients; /* which may be none */
    double most_bytes;
    double bytes; /* that it needs, with the conversations to be made of it */
    struct captured_flow **each;
    size_t count, capacity;
    void *latest; /* a tsearch() tree of the last flow of each tuple */
};

static inline bool flows_are_full(const struct flows *flows)
{
    return flows->bytes > flows->most_bytes;
}

/* The frame may be anything but a fragment. Times must not go back. */
enum unusable flows_add(struct flows *flows, const struct ethernet_frame *frame,
                        const struct layers *layers, nanos time);

/* Which end is the client. */
int flows_client_of(const struct flows *flows, const struct captured_flow *flow);

void flow_free_segments(struct captured_flow *flow);
void flows_free(struct flows *flows);

struct envelope envelope_of_sender(const uint8_t *frame, const struct layers *layers);
