/* The `replay` model: a capture's own frames. */
#pragma once

#include "traffic/engine/source.h"
#include "traffic/replay/options.h"

extern const struct model_kind replay_model;

/*
 * Reads the keys and the start of the captures. The rates are estimates where the captures are too
 * large to hold. With `has_sides`, frames from servers are to take a route of their own.
 */
bool replay_open(const struct node *node, struct replay_setting setting, struct source *source,
                 bool *has_sides);

/* For any replay of `count` clones: how many staggers a clone starts after the first, the work
 * between two of them, and how far its addresses move in a pass, which counts from 0. */
double replay_turn_of(struct strand *strand, struct birth birth);
double replay_stagger(const struct replay_options *options, uint32_t count, double pass);
uint32_t replay_address_shift(const struct replay_options *options, uint32_t count, uint32_t copy,
                              uint64_t pass);
