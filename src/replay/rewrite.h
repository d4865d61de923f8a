/* The changes that a user asks for in each frame. */
#pragma once

#include "packet/edit.h"
#include "replay/options.h"

/* Keeps `layers` up to date. True where the transport's checksum had to change. */
bool rewrite_frame(const struct rewrites *rewrites, enum side side, struct ethernet_frame *frame,
                   struct layers *layers);

static inline uint8_t traffic_class_of(const uint8_t *frame, const struct layers *layers)
{
    return (uint8_t)(get16(frame + layers->network_at) >> (layers->version == 6 ? 4 : 0));
}
