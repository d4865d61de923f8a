/*
 * Division by splinter groups. The row farthest from the rest leaves its class, and each row that
 * is then nearer to the leavers, on average, follows it.
 */
#include <stdlib.h>

#include "study/cluster/hierarchy.h"
#include "util/memory.h"
#include "util/progress_bar.h"

/* Sums are kept by subtraction, and made afresh once a class is this much narrower. */
#define MOST_SHRINKING 1000

struct member {
    size_t row;
    double to_class, to_leavers; /* sums of distances */
    double radius;               /* from the class's most central row */
};

struct group {
    struct member *members;
    size_t count;
    double parent_diameter;
    double summed_diameter; /* when the sums were last made afresh */
};

struct division {
    struct points points;
    enum distance distance;
    double parted_pairs;
};

static double apart(const struct division *division, const struct member *a, const struct member *b)
{
    return points_distance(division->points, division->distance, a->row, b->row);
}

static void show_progress(const struct division *division)
{
    double rows = (double)division->points.rows;
    progress_bar_show("splitting classes", division->parted_pairs / (rows * (rows - 1) / 2));
}

static void sum_distances(const struct division *division, struct group group)
{
    for (size_t i = 0; i < group.count; i++) {
        double sum = 0;
        for (size_t j = 0; j < i; j++) {
            double distance = apart(division, &group.members[i], &group.members[j]);
            sum += distance;
            group.members[j].to_class += distance;
        }
        group.members[i].to_class = sum;
        show_progress(division);
    }
}

static int outermost_first(const void *one, const void *other)
{
    const struct member *a = one, *b = other;
    if (a->radius != b->radius)
        return a->radius > b->radius ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

/* Two rows are no farther apart than the sum of their radii, which rules most pairs out. */
static double find_diameter(const struct division *division, struct group group)
{
    struct member *members = group.members, central = members[0];
    for (size_t i = 1; i < group.count; i++)
        if (members[i].to_class < central.to_class)
            central = members[i];
    for (size_t i = 0; i < group.count; i++)
        members[i].radius = apart(division, &members[i], &central);
    qsort(members, group.count, sizeof *members, outermost_first);
    double diameter = members[0].radius;
    for (size_t i = 1; i < group.count && members[i].radius + members[0].radius > diameter; i++) {
        for (size_t j = 0; j < i && members[i].radius + members[j].radius > diameter; j++) {
            double distance = apart(division, &members[i], &members[j]);
            diameter = distance > diameter ? distance : diameter;
        }
        show_progress(division);
    }
    return fmin(diameter, group.parent_diameter);
}

/* The place of the next row to leave, or the group's count. The leavers stand first. */
static size_t next_leaver(struct group group, size_t leavers)
{
    size_t best = group.count, others = group.count - leavers - 1;
    if (others == 0)
        return best;
    double most = leavers ? 0 : -INFINITY;
    double per_other = 1 / (double)others, per_leaver = leavers ? 1 / (double)leavers : 0;
    for (size_t i = leavers; i < group.count; i++) {
        const struct member *member = &group.members[i];
        double gain =
            (member->to_class - member->to_leavers) * per_other - member->to_leavers * per_leaver;
        if (gain > most) {
            most = gain;
            best = i;
        }
    }
    return best;
}

/* Returns how many left. Each row's `to_class` is then the sum for its own side. */
static size_t splinter(struct division *division, struct group group)
{
    struct member *members = group.members;
    size_t leavers = 0;
    for (size_t i = 0; i < group.count; i++)
        members[i].to_leavers = 0;
    for (size_t next; (next = next_leaver(group, leavers)) < group.count; leavers++) {
        struct member leaver = members[next];
        members[next] = members[leavers];
        members[leavers] = leaver;
        for (size_t i = 0; i < group.count; i++)
            members[i].to_leavers += apart(division, &members[i], &leaver);
        division->parted_pairs += (double)group.count - 2 * (double)leavers - 1;
        show_progress(division);
    }
    for (size_t i = 0; i < group.count; i++)
        members[i].to_class =
            i < leavers ? members[i].to_leavers : members[i].to_class - members[i].to_leavers;
    return leavers;
}

/* Leaves the two sides in `sides`. */
static struct row_link split(struct division *division, struct group group, struct group sides[2])
{
    double diameter = find_diameter(division, group);
    if (diameter > 0 && diameter * MOST_SHRINKING < group.summed_diameter) {
        sum_distances(division, group);
        group.summed_diameter = diameter;
    }
    size_t leavers = diameter > 0 ? splinter(division, group) : group.count / 2;
    sides[0] = (struct group){group.members, leavers, diameter, group.summed_diameter};
    sides[1] = (struct group){group.members + leavers, group.count - leavers, diameter,
                              group.summed_diameter};
    return (struct row_link){group.members[0].row, group.members[leavers].row,
                             .distance = diameter};
}

struct hierarchy hierarchy_by_division(struct points points, enum distance distance)
{
    size_t rows = points.rows, waiting = 1, unmade = rows - 1;
    struct division division = {points, distance, 0};
    struct member *members = must_allocate(rows, sizeof *members);
    struct group *stack = must_allocate(rows, sizeof *stack);
    struct row_link *links = must_allocate(rows, sizeof *links);
    for (size_t row = 0; row < rows; row++)
        members[row].row = row;
    stack[0] = (struct group){members, rows, INFINITY, INFINITY};
    while (waiting > 0) {
        struct group group = stack[--waiting];
        if (group.count < 2)
            continue;
        /* From the back, so that a class comes after its parts even where diameters tie. */
        links[--unmade] = split(&division, group, stack + waiting);
        waiting += 2;
    }
    free(stack);
    free(members);
    row_links_sort(links, rows - 1);
    return hierarchy_of_links(links, rows);
}
