/* The kinds of source. Each reader sets `source->kind`, whose members are all that other code asks.
 */
#pragma once

#include "traffic/engine/source.h"

struct source_reader {
    const struct model_kind *model; /* that only this kind has, or NULL */
    const char *key;                /* of `arrivals` that chooses this kind, or NULL */
    const struct key *keys;         /* within that key */

    /* The source's name, outputs and extent have been read, and its model identified. */
    bool (*read)(const struct node *node, const struct media *media, struct source *source);
};

/* The first that fits is taken. The last fits all, and has neither a model nor a key. */
extern const struct source_reader source_readers[];

/* Reads what a source sends, and when. */
bool source_read_traffic(const struct node *node, struct source *source);
