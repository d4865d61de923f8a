/*
 * A table of due times that finds the early ones quickly. Above the table, each level holds the
 * least of every eight entries below: one cache line a step, and no pointers or stale entries.
 */
#pragma once

#include "traffic/engine/due_scan.h"

#define DUE_TREE_MOST_LEVELS 11

/* A zeroed tree is ready for due_tree_reserve(). */
struct due_tree {
    struct due_level {
        nanos *times;
        uint32_t *found; /* by the last due_tree_collect() */
        size_t size, found_count;
    } levels[DUE_TREE_MOST_LEVELS];
    size_t depth;
    nanos earliest;
    const struct due_scan *scan;
};

/* Makes room for this many slots. New ones are due NEVER. */
void due_tree_reserve(struct due_tree *tree, size_t slots);
void due_tree_free(struct due_tree *tree);

static inline nanos *due_tree_slots(const struct due_tree *tree)
{
    return tree->levels[0].times;
}

/* After writing to these slots. */
void due_tree_update(struct due_tree *tree, size_t first, size_t count);

/* Makes a slot due by this time, unless it is already. */
static inline void due_tree_lower(struct due_tree *tree, size_t slot, nanos time)
{
    for (size_t depth = 0; depth < tree->depth && tree->levels[depth].times[slot] > time;
         depth++, slot /= DUE_GROUP)
        tree->levels[depth].times[slot] = time;
    tree->earliest = nanos_min(tree->earliest, time);
}

/* Lists, in ascending order, the slots that are due before `until`. The caller may overwrite the
 * list. */
uint32_t *due_tree_collect(struct due_tree *tree, nanos until, size_t *count);

/* After writing to the slots that were collected. */
void due_tree_update_collected(struct due_tree *tree);
