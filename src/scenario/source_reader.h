/* Reads one source. */
#pragma once

#include "traffic/engine/source.h"

struct source_context {
    uint64_t seed;
    double scale;
    const char *folder; /* of the files that it reads, or NULL */
    bool confined;
    double free_memory; /* each source takes its share off this */

    const struct output_spec *const *named; /* what `output` may name */
    size_t named_count;
    const struct output_spec *const *unnamed; /* what a source gets without it */
    size_t unnamed_count;
    bool ignores_names, needs_outputs;
};

/* A kind of source. Its reader sets `source->kind`, and no other code asks which it was. */
struct source_reader {
    const struct model_kind *model; /* that only this kind has, or NULL */
    const char *key;                /* of `arrivals` that chooses this kind, or NULL */
    const struct key *keys;         /* within that key */
    const char *source_key;         /* or the source's own that does */

    bool (*fits)(const struct node *node, const struct source *source); /* or NULL */

    /* The source's name, outputs and extent have been read, and its model identified. */
    bool (*read)(const struct node *node, const struct media *media, struct source *source);
};

/* The first that fits is taken. The last fits all, and has neither a model nor a key. */
extern const struct source_reader source_readers[];
extern const struct key source_keys[];

/* NULL after an error. `node.index` gives a source with no name its default one. */
struct source *source_read(struct node node, struct source_context *context);

/* Names may hold any printable text. */
bool name_is_valid(struct node node, const char *name);
