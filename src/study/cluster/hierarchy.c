#include "study/cluster/hierarchy.h"

#include <assert.h>
#include <stdlib.h>

#include "util/memory.h"

static int shortest_first(const void *one, const void *other)
{
    const struct row_link *a = one, *b = other;
    if (a->distance != b->distance)
        return a->distance < b->distance ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

void row_links_sort(struct row_link *links, size_t count)
{
    for (size_t i = 0; i < count; i++)
        links[i].place = i;
    qsort(links, count, sizeof *links, shortest_first);
}

/* A parent of 0 marks a root, for no merge is numbered 0. */
static size_t find_root(size_t *parents, size_t node)
{
    for (; parents[node]; node = parents[node])
        if (parents[parents[node]])
            parents[node] = parents[parents[node]];
    return node;
}

static size_t size_of(struct hierarchy hierarchy, size_t node)
{
    return node < hierarchy.rows ? 1 : hierarchy.merges[node - hierarchy.rows].size;
}

struct hierarchy hierarchy_of_links(struct row_link *links, size_t rows)
{
    struct hierarchy hierarchy = {rows, must_allocate(rows, sizeof *hierarchy.merges)};
    size_t *parents = must_allocate(2 * rows, sizeof *parents);
    for (size_t i = 0; i + 1 < rows; i++) {
        size_t a = find_root(parents, links[i].one), b = find_root(parents, links[i].other);
        assert(a != b);
        parents[a] = parents[b] = rows + i;
        hierarchy.merges[i] =
            (struct merge_step){a < b ? a : b, a < b ? b : a,
                                size_of(hierarchy, a) + size_of(hierarchy, b), links[i].distance};
    }
    free(parents);
    free(links);
    return hierarchy;
}

void hierarchy_free(struct hierarchy *hierarchy)
{
    free(hierarchy->merges);
    *hierarchy = (struct hierarchy){0};
}

size_t hierarchy_classes_at(struct hierarchy hierarchy, double distance)
{
    size_t made = 0;
    while (made + 1 < hierarchy.rows && hierarchy.merges[made].distance <= distance)
        made++;
    return hierarchy.rows - made;
}

struct partition hierarchy_cut(struct hierarchy hierarchy, size_t classes)
{
    size_t rows = hierarchy.rows;
    assert(classes >= 1 && classes <= rows);
    size_t *parents = must_allocate(2 * rows, sizeof *parents);
    uint32_t *labels = must_allocate(rows, sizeof *labels);
    for (size_t i = 0; i + classes < rows; i++)
        parents[hierarchy.merges[i].left] = parents[hierarchy.merges[i].right] = rows + i;
    for (size_t row = 0; row < rows; row++)
        labels[row] = (uint32_t)find_root(parents, row);
    free(parents);
    return partition_of_labels(labels, rows, 2 * rows);
}
