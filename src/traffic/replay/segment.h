/* Cuts a frame that is over the MTU into TCP segments or IP fragments. */
#pragma once

#include "net/packet/edit.h"
#include "trace/pcap/link_types.h"

struct segmenter {
    void (*emit)(void *context, const struct ethernet_frame *piece);
    void *context;
    uint32_t next_id; /* for IPv6 fragments */
    uint8_t piece[ETHERNET_FRAME_ROOM];
};

/* Each piece has at most `most` bytes. False, with nothing emitted, where it cannot be done. */
bool segment_frame(struct segmenter *segmenter, struct ethernet_frame *frame,
                   const struct layers *layers, uint32_t most);

/* The same, but always into IP fragments, and with the checksum above IP left as it is. */
bool segment_into_fragments(struct segmenter *segmenter, const uint8_t *frame,
                            const struct layers *layers, uint32_t most);
