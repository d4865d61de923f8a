/* A source's `size`, `payload` and `stamp`, held to its headers and to its outputs' limits. */
#pragma once

#include "traffic/engine/source.h"

#define LARGEST_UNFRAMED INT32_MAX

/* The source's frame and outputs are already read. The mean is of what its first output sends. */
bool sizes_read(const struct node *node, const struct media *media, struct source *source);

/* That its headers and its outputs allow. */
uint32_t sizes_largest_frame(const struct source *source);

/* Tells the model about the sizes, before it is read. */
void sizes_describe(const struct node *node, const struct source *source, struct rate_basis *basis);

/* Finds the mean and the largest, where they depend on the model. */
void sizes_settle(struct source *source);
