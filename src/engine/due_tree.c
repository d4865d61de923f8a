#include "engine/due_tree.h"

#include <string.h>

#include "base/compiler.h"
#include "base/memory.h"

#define FANOUT DUE_TREE_FANOUT
#define PREFETCH_AHEAD 16

static inline nanos least_of_group(const nanos *group)
{
    return nanos_min(nanos_min(nanos_min(group[0], group[1]), nanos_min(group[2], group[3])),
                     nanos_min(nanos_min(group[4], group[5]), nanos_min(group[6], group[7])));
}

static size_t found_bytes(const struct due_level *level)
{
    return (level->size + FANOUT + PREFETCH_AHEAD) * sizeof *level->found;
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
    struct due_tree grown = {.earliest = NEVER};
    for (size_t size = slots > 2 * before ? slots : 2 * before; grown.depth == 0 || size > 1;
         size /= FANOUT) {
        struct due_level *level = &grown.levels[grown.depth++];
        level->size = size = (size + FANOUT - 1) / FANOUT * FANOUT;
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
        first /= FANOUT;
        last /= FANOUT;
        for (size_t group = first; group <= last; group++)
            tree->levels[depth].times[group] =
                least_of_group(tree->levels[depth - 1].times + group * FANOUT);
    }
    tree->earliest = least_of_group(tree->levels[tree->depth - 1].times);
}

static size_t collect_level(const nanos *times, const uint32_t *groups, size_t group_count,
                            nanos until, uint32_t *found)
{
    size_t count = 0;
    for (size_t i = 0; i < group_count; i++) {
        __builtin_prefetch(times + (size_t)groups[i + PREFETCH_AHEAD] * FANOUT);
        uint32_t first = groups[i] * FANOUT;
        /* No branch here, because none could be predicted. */
#pragma GCC unroll 8
        for (uint32_t member = 0; member < FANOUT; member++) {
            found[count] = first + member;
            count += times[first + member] < until;
        }
    }
    return count;
}

const uint32_t *due_tree_collect(struct due_tree *tree, nanos until, size_t *count)
{
    static const uint32_t top[1 + PREFETCH_AHEAD] = {0};
    const uint32_t *found = top;
    *count = 1;
    for (size_t depth = tree->depth; depth-- > 0;) {
        struct due_level *level = &tree->levels[depth];
        *count = level->found_count =
            collect_level(level->times, found, *count, until, level->found);
        found = level->found;
    }
    return found;
}

static void update_level(const nanos *below, const uint32_t *groups, size_t count, nanos *times)
{
    for (size_t i = 0; i < count; i++)
        times[groups[i]] = least_of_group(below + (size_t)groups[i] * FANOUT);
}

void due_tree_update_collected(struct due_tree *tree)
{
    for (struct due_level *level = tree->levels + 1; level < tree->levels + tree->depth; level++)
        update_level(level[-1].times, level->found, level->found_count, level->times);
    tree->earliest = least_of_group(tree->levels[tree->depth - 1].times);
}
