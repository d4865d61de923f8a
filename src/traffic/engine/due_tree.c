#include "traffic/engine/due_tree.h"

#include <string.h>

#include "util/memory.h"

static size_t found_bytes(const struct due_level *level)
{
    return (level->size + DUE_LIST_SLACK) * sizeof *level->found;
}

void due_tree_free(struct due_tree *tree)
{
    for (struct due_level *level = tree->levels; level < tree->levels + tree->depth; level++) {
        bulk_free(level->times, level->size * sizeof *level->times);
        bulk_free(level->found, found_bytes(level));
    }
    *tree = (struct due_tree){0};
}

void due_tree_reserve(struct due_tree *tree, size_t slots)
{
    size_t before = tree->levels[0].size;
    if (slots <= before)
        return;
    struct due_tree grown = {.earliest = NEVER,
                             .scan = tree->scan ? tree->scan : due_scan_fastest()};
    for (size_t size = slots > 2 * before ? slots : 2 * before; grown.depth == 0 || size > 1;
         size /= DUE_GROUP) {
        struct due_level *level = &grown.levels[grown.depth++];
        level->size = size = (size + DUE_GROUP - 1) / DUE_GROUP * DUE_GROUP;
        level->times = must_bulk_allocate(size * sizeof *level->times);
        level->found = must_bulk_allocate(found_bytes(level));
        for (size_t i = 0; i < size; i++)
            level->times[i] = NEVER;
    }
    if (before)
        memcpy(due_tree_slots(&grown), due_tree_slots(tree), before * sizeof(nanos));
    due_tree_free(tree);
    *tree = grown;
    due_tree_update(tree, 0, before);
}

void due_tree_update(struct due_tree *tree, size_t first, size_t count)
{
    if (count == 0)
        return;
    size_t last = first + count - 1;
    for (size_t depth = 1; depth < tree->depth; depth++) {
        first /= DUE_GROUP;
        last /= DUE_GROUP;
        for (size_t group = first; group <= last; group++)
            tree->levels[depth].times[group] =
                due_group_least(tree->levels[depth - 1].times + group * DUE_GROUP);
    }
    tree->earliest = due_group_least(tree->levels[tree->depth - 1].times);
}

uint32_t *due_tree_collect(struct due_tree *tree, nanos until, size_t *count)
{
    static const uint32_t top[1 + DUE_LIST_SLACK] = {0};
    const uint32_t *found = top;
    *count = 1;
    for (size_t depth = tree->depth; depth-- > 0;) {
        struct due_level *level = &tree->levels[depth];
        *count = level->found_count =
            tree->scan->collect(level->times, found, *count, until, level->found);
        found = level->found;
    }
    return tree->levels[0].found;
}

void due_tree_update_collected(struct due_tree *tree)
{
    for (struct due_level *level = tree->levels + 1; level < tree->levels + tree->depth; level++)
        tree->scan->summarise(level[-1].times, level->found, level->found_count, level->times);
    tree->earliest = due_group_least(tree->levels[tree->depth - 1].times);
}
