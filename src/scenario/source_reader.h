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

extern const struct key source_keys[];

/* NULL after an error. `node.index` gives a source with no name its default one. */
struct source *source_read(struct node node, struct source_context *context);

/* Names may hold any printable text. */
bool name_is_valid(struct node node, const char *name);
