/* The changes that a user asks for in each frame. */
#pragma once

#include "net/packet/edit.h"
#include "traffic/replay/options.h"

/* Keeps `layers` up to date. True where the transport's checksum had to change. */
bool rewrite_frame(const struct rewrites *rewrites, enum side side, struct ethernet_frame *frame,
                   struct layers *layers);

/* A shift_fence of `struct rewrites`: an address stays in each network that a map leads to. */
uint32_t rewrite_free_bits(const void *context, const uint8_t *address, uint32_t bytes);
