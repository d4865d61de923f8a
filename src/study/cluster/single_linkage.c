/* Single linkage: the edges of a minimum spanning tree, by Prim's method, from the shortest up. */
#include "study/cluster/hierarchy.h"
#include "util/memory.h"
#include "util/progress_bar.h"

struct hierarchy hierarchy_by_single_linkage(struct points points, enum distance distance)
{
    /* The links before `done` are the tree. Each later one ties a row outside to its nearest in it.
     */
    size_t count = points.rows - 1, newest = 0;
    struct row_link *links = must_allocate(points.rows, sizeof *links);
    for (size_t i = 0; i < count; i++)
        links[i] = (struct row_link){0, i + 1, .distance = INFINITY};
    for (size_t done = 0; done < count; done++) {
        double left = (double)(count - done) / (double)count;
        progress_bar_show("linking rows", 1 - left * left);
        size_t shortest = done;
        double least = INFINITY;
        for (size_t i = done; i < count; i++) {
            double apart = points_distance(points, distance, newest, links[i].other);
            if (apart < links[i].distance)
                links[i] = (struct row_link){newest, links[i].other, .distance = apart};
            if (links[i].distance < least) {
                least = links[i].distance;
                shortest = i;
            }
        }
        struct row_link link = links[shortest];
        links[shortest] = links[done];
        links[done] = link;
        newest = link.other;
    }
    row_links_sort(links, count);
    return hierarchy_of_links(links, points.rows);
}
