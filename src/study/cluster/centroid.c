/* Centroid merging, by Müllner's generic method: each class remembers its nearest later one. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "study/cluster/hierarchy.h"
#include "util/memory.h"
#include "util/progress_bar.h"

/* A class goes by the last of its rows, where its mean is kept. */
struct open_class {
    size_t row, size, nearest;
    double apart; /* from the nearest; only a lower bound while it is stale */
    bool is_stale;
};

struct merging {
    struct points means;
    enum distance distance;
    struct open_class *classes; /* in the order of their rows */
    size_t count;
};

static void find_nearest(struct merging *merging, size_t place)
{
    struct open_class own = merging->classes[place];
    own.apart = INFINITY;
    own.is_stale = false;
    for (size_t i = place + 1; i < merging->count && own.apart > 0; i++) {
        size_t row = merging->classes[i].row;
        double apart = points_distance(merging->means, merging->distance, own.row, row);
        if (apart < own.apart) {
            own.apart = apart;
            own.nearest = row;
        }
    }
    merging->classes[place] = own;
}

/* The place of the earlier class of the nearest pair. */
static size_t find_pair(struct merging *merging)
{
    for (;;) {
        size_t best = 0;
        double least = INFINITY;
        for (size_t i = 0; i + 1 < merging->count; i++) {
            if (merging->classes[i].apart < least) {
                least = merging->classes[i].apart;
                best = i;
            }
        }
        if (!merging->classes[best].is_stale)
            return best;
        find_nearest(merging, best);
    }
}

static struct row_link merge_pair(struct merging *merging, size_t place)
{
    struct open_class *classes = merging->classes, gone = classes[place];
    memmove(classes + place, classes + place + 1, (--merging->count - place) * sizeof *classes);
    while (classes[place].row != gone.nearest)
        place++;
    size_t kept = gone.nearest;
    classes[place].size += gone.size;
    double share = (double)gone.size / (double)classes[place].size;
    double *mean = points_row(merging->means, kept);
    for (size_t column = 0; column < merging->means.columns; column++)
        mean[column] += share * (points_row(merging->means, gone.row)[column] - mean[column]);
    for (size_t i = 0; i < place; i++) {
        double apart = points_distance(merging->means, merging->distance, classes[i].row, kept);
        if (apart <= classes[i].apart)
            classes[i] = (struct open_class){classes[i].row, classes[i].size, kept, apart, false};
        else if (classes[i].nearest == gone.row || classes[i].nearest == kept)
            classes[i].is_stale = true;
    }
    find_nearest(merging, place);
    return (struct row_link){gone.row, kept, .distance = gone.apart};
}

static void show_progress(const char *step, size_t done, size_t all)
{
    double left = (double)(all - done) / (double)all;
    progress_bar_show(step, 1 - left * left);
}

struct hierarchy hierarchy_by_centroids(struct points points, enum distance distance)
{
    size_t rows = points.rows;
    struct merging merging = {points_select(points, NULL, rows), distance,
                              must_allocate(rows, sizeof *merging.classes), rows};
    struct row_link *links = must_allocate(rows, sizeof *links);
    for (size_t row = 0; row < rows; row++)
        merging.classes[row] = (struct open_class){.row = row, .size = 1};
    for (size_t row = 0; row < rows; row++) {
        show_progress("finding neighbours", row, rows);
        find_nearest(&merging, row);
    }
    for (size_t i = 0; i + 1 < rows; i++) {
        show_progress("merging classes", i, rows);
        links[i] = merge_pair(&merging, find_pair(&merging));
    }
    points_free(&merging.means);
    free(merging.classes);
    return hierarchy_of_links(links, rows);
}
