/* k-means: Lloyd's rounds from several k-means++ starts. */
#include "study/cluster/partition.h"

#include <assert.h>
#include <stdbool.h>
#include <stdlib.h>

#include "util/memory.h"
#include "util/progress_bar.h"

#define STARTS 10
#define SMALL_STARTS 40 /* where they cost next to nothing */
#define SMALL_ROWS 250
#define MOST_ROUNDS 300
#define START_ROWS 20000 /* in a larger table, the starts compete on a sample */
#define PROGRESS_ROWS 16384

struct solution {
    struct points points, centres;
    enum distance distance;
    uint32_t *labels;
    double cost; /* the sum of squared distances to the centres */
};

/* Hamerly's bounds: a row cannot change class while `own` is no more than `other`. */
struct row_bounds {
    double own, other;
};

static double to_centre(const struct solution *solution, size_t row, size_t label)
{
    return distance_between(solution->distance, points_row(solution->points, row),
                            points_row(solution->centres, label), solution->points.columns);
}

static void solution_free(struct solution *solution)
{
    points_free(&solution->centres);
    free(solution->labels);
}

static size_t draw_weighted(const double *weights, size_t count, double total,
                            struct random *random)
{
    double left = total * random_uniform(random);
    size_t drawn = 0;
    for (size_t i = 0; i < count && left >= 0; i++) {
        drawn = weights[i] > 0 ? i : drawn;
        left -= weights[i];
    }
    return drawn;
}

/* The cost if `centre` joined the centres. `squares` holds each row's part of the present cost. */
static double cost_with(struct points points, enum distance distance, size_t centre,
                        double *squares, bool keeps)
{
    double cost = 0;
    for (size_t row = 0; row < points.rows; row++) {
        double away = points_distance(points, distance, row, centre);
        double square = away * away < squares[row] ? away * away : squares[row];
        cost += square;
        if (keeps)
            squares[row] = square;
    }
    return cost;
}

/* Arthur and Vassilvitskii's seeding, which keeps the best of a few draws for each centre. */
static struct points seed_centres(struct points points, size_t classes, enum distance distance,
                                  struct random *random)
{
    size_t *rows = must_allocate(classes, sizeof *rows), count = 1;
    double *squares = must_allocate(points.rows, sizeof *squares);
    for (size_t row = 0; row < points.rows; row++)
        squares[row] = INFINITY;
    rows[0] = (size_t)(random_uniform(random) * (double)points.rows);
    double cost = cost_with(points, distance, rows[0], squares, true);
    for (; count < classes && cost > 0; count++) {
        double least = INFINITY;
        if (points.rows >= PROGRESS_ROWS)
            progress_bar_show("placing centres", (double)count / (double)classes);
        for (int draw = 0; draw < 3; draw++) {
            size_t row = draw_weighted(squares, points.rows, cost, random);
            double tried = cost_with(points, distance, row, squares, false);
            if (tried < least) {
                least = tried;
                rows[count] = row;
            }
        }
        cost = cost_with(points, distance, rows[count], squares, true);
    }
    struct points centres = points_select(points, rows, count);
    free(rows);
    free(squares);
    return centres;
}

/* Whether the row changed class. */
static bool assign(struct solution *solution, size_t row, struct row_bounds *bounds)
{
    uint32_t before = solution->labels[row];
    if (bounds->own <= bounds->other)
        return false;
    bounds->own = to_centre(solution, row, before);
    if (bounds->own <= bounds->other)
        return false;
    bounds->other = INFINITY;
    for (uint32_t label = 0; label < solution->centres.rows; label++) {
        double away = label == before ? INFINITY : to_centre(solution, row, label);
        if (away < bounds->own) {
            *bounds = (struct row_bounds){away, bounds->own};
            solution->labels[row] = label;
        } else if (away < bounds->other) {
            bounds->other = away;
        }
    }
    return solution->labels[row] != before;
}

/* An empty class takes the row that fits its own class worst. */
static bool fill_empty_classes(struct solution *solution, size_t *sizes, struct row_bounds *bounds)
{
    bool has_moved = false;
    for (uint32_t label = 0; label < solution->centres.rows; label++) {
        size_t worst = 0;
        double farthest = 0;
        for (size_t row = 0; sizes[label] == 0 && row < solution->points.rows; row++) {
            double away = to_centre(solution, row, solution->labels[row]);
            if (away > farthest && sizes[solution->labels[row]] > 1) {
                farthest = away;
                worst = row;
            }
        }
        if (farthest > 0) {
            sizes[solution->labels[worst]]--;
            sizes[label]++;
            solution->labels[worst] = label;
            bounds[worst] = (struct row_bounds){INFINITY, 0};
            has_moved = true;
        }
    }
    return has_moved;
}

static void move_centres(struct solution *solution, struct row_bounds *bounds)
{
    size_t classes = solution->centres.rows;
    size_t *sizes = must_allocate(classes, sizeof *sizes);
    double *moves = must_allocate(classes, sizeof *moves), longest = 0;
    struct points centres = points_centres(solution->points, solution->labels, classes, sizes);
    if (fill_empty_classes(solution, sizes, bounds)) {
        points_free(&centres);
        centres = points_centres(solution->points, solution->labels, classes, sizes);
    }
    for (size_t label = 0; label < classes; label++) {
        moves[label] = distance_between(solution->distance, points_row(centres, label),
                                        points_row(solution->centres, label), centres.columns);
        longest = fmax(longest, moves[label]);
    }
    for (size_t row = 0; row < solution->points.rows; row++) {
        bounds[row].own += moves[solution->labels[row]];
        bounds[row].other -= longest;
    }
    points_free(&solution->centres);
    solution->centres = centres;
    free(moves);
    free(sizes);
}

/* Takes over the centres. */
static struct solution converge(struct points points, struct points centres, enum distance distance)
{
    struct solution solution = {points, centres, distance,
                                must_allocate(points.rows, sizeof(uint32_t)), 0};
    struct row_bounds *bounds = must_allocate(points.rows, sizeof *bounds);
    for (size_t row = 0; row < points.rows; row++)
        bounds[row].own = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        bool has_changed = round == 0;
        for (size_t row = 0; row < points.rows; row++) {
            has_changed |= assign(&solution, row, &bounds[row]);
            if (row % PROGRESS_ROWS == PROGRESS_ROWS - 1)
                progress_bar_show("moving centres", (double)round / MOST_ROUNDS);
        }
        if (!has_changed)
            break;
        move_centres(&solution, bounds);
    }
    for (size_t row = 0; row < points.rows; row++) {
        double away = to_centre(&solution, row, solution.labels[row]);
        solution.cost += away * away;
    }
    free(bounds);
    return solution;
}

/* Frees the other. */
static struct solution better_of(struct solution one, struct solution other)
{
    bool is_other = other.cost < one.cost;
    solution_free(is_other ? &one : &other);
    return is_other ? other : one;
}

static struct solution start(struct points points, size_t classes, enum distance distance,
                             struct random *random)
{
    return converge(points, seed_centres(points, classes, distance, random), distance);
}

static struct solution best_start(struct points points, size_t classes, enum distance distance,
                                  struct random *random)
{
    int starts = points.rows <= SMALL_ROWS ? SMALL_STARTS : STARTS;
    struct solution best = start(points, classes, distance, random);
    for (int i = 1; i < starts && classes > 1; i++) {
        progress_bar_show("trying starts", (double)i / starts);
        best = better_of(best, start(points, classes, distance, random));
    }
    return best;
}

/* One more start on all the rows finds a small, far class that the sample lacks. */
static struct solution best_of_large(struct points points, size_t classes, enum distance distance,
                                     struct random *random)
{
    size_t *rows = points_draw_rows(points.rows, START_ROWS, random);
    struct points sample = points_select(points, rows, START_ROWS);
    struct solution rough = best_start(sample, classes, distance, random);
    free(rough.labels);
    free(rows);
    points_free(&sample);
    struct solution refined = converge(points, rough.centres, distance);
    return better_of(refined, start(points, classes, distance, random));
}

struct partition kmeans(struct points points, size_t classes, enum distance distance, uint64_t seed)
{
    assert(classes > 0 && points.rows > 0);
    struct random random = random_stream(random_key(seed, classes));
    struct solution best = points.rows > START_ROWS
                               ? best_of_large(points, classes, distance, &random)
                               : best_start(points, classes, distance, &random);
    points_free(&best.centres);
    return partition_of_labels(best.labels, points.rows, classes);
}
