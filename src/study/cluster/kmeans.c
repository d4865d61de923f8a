#include "study/cluster/kmeans.h"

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

struct attempt {
    struct points points, centres;
    enum distance distance;
    uint32_t *labels;
    double cost; /* the sum of squared distances to the centres */
};

/* Hamerly's bounds: a row cannot change class while `own` is no more than `other`. */
struct bounds {
    double own, other;
};

static double to_centre(const struct attempt *attempt, size_t row, size_t label)
{
    return distance_between(attempt->distance, points_row(attempt->points, row),
                            points_row(attempt->centres, label), attempt->points.columns);
}

static void attempt_free(struct attempt *attempt)
{
    points_free(&attempt->centres);
    free(attempt->labels);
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
static bool assign(struct attempt *attempt, size_t row, struct bounds *bounds)
{
    uint32_t before = attempt->labels[row];
    if (bounds->own <= bounds->other)
        return false;
    bounds->own = to_centre(attempt, row, before);
    if (bounds->own <= bounds->other)
        return false;
    bounds->other = INFINITY;
    for (uint32_t label = 0; label < attempt->centres.rows; label++) {
        double away = label == before ? INFINITY : to_centre(attempt, row, label);
        if (away < bounds->own) {
            *bounds = (struct bounds){away, bounds->own};
            attempt->labels[row] = label;
        } else if (away < bounds->other) {
            bounds->other = away;
        }
    }
    return attempt->labels[row] != before;
}

/* An empty class takes the row that fits its own class worst. */
static bool fill_empty_classes(struct attempt *attempt, size_t *sizes, struct bounds *bounds)
{
    bool has_moved = false;
    for (uint32_t label = 0; label < attempt->centres.rows; label++) {
        size_t worst = 0;
        double farthest = 0;
        for (size_t row = 0; sizes[label] == 0 && row < attempt->points.rows; row++) {
            double away = to_centre(attempt, row, attempt->labels[row]);
            if (away > farthest && sizes[attempt->labels[row]] > 1) {
                farthest = away;
                worst = row;
            }
        }
        if (farthest > 0) {
            sizes[attempt->labels[worst]]--;
            sizes[label]++;
            attempt->labels[worst] = label;
            bounds[worst] = (struct bounds){INFINITY, 0};
            has_moved = true;
        }
    }
    return has_moved;
}

static void move_centres(struct attempt *attempt, struct bounds *bounds)
{
    size_t classes = attempt->centres.rows;
    size_t *sizes = must_allocate(classes, sizeof *sizes);
    double *moves = must_allocate(classes, sizeof *moves), longest = 0;
    struct points centres = points_centres(attempt->points, attempt->labels, classes, sizes);
    if (fill_empty_classes(attempt, sizes, bounds)) {
        points_free(&centres);
        centres = points_centres(attempt->points, attempt->labels, classes, sizes);
    }
    for (size_t label = 0; label < classes; label++) {
        moves[label] = distance_between(attempt->distance, points_row(centres, label),
                                        points_row(attempt->centres, label), centres.columns);
        longest = fmax(longest, moves[label]);
    }
    for (size_t row = 0; row < attempt->points.rows; row++) {
        bounds[row].own += moves[attempt->labels[row]];
        bounds[row].other -= longest;
    }
    points_free(&attempt->centres);
    attempt->centres = centres;
    free(moves);
    free(sizes);
}

/* Takes over the centres. */
static struct attempt settle(struct points points, struct points centres, enum distance distance)
{
    struct attempt attempt = {points, centres, distance,
                              must_allocate(points.rows, sizeof(uint32_t)), 0};
    struct bounds *bounds = must_allocate(points.rows, sizeof *bounds);
    for (size_t row = 0; row < points.rows; row++)
        bounds[row].own = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        bool has_changed = round == 0;
        for (size_t row = 0; row < points.rows; row++) {
            has_changed |= assign(&attempt, row, &bounds[row]);
            if (row % PROGRESS_ROWS == PROGRESS_ROWS - 1)
                progress_bar_show("moving centres", (double)round / MOST_ROUNDS);
        }
        if (!has_changed)
            break;
        move_centres(&attempt, bounds);
    }
    for (size_t row = 0; row < points.rows; row++) {
        double away = to_centre(&attempt, row, attempt.labels[row]);
        attempt.cost += away * away;
    }
    free(bounds);
    return attempt;
}

/* Frees the other. */
static struct attempt better_of(struct attempt one, struct attempt other)
{
    bool is_other = other.cost < one.cost;
    attempt_free(is_other ? &one : &other);
    return is_other ? other : one;
}

static struct attempt start(struct points points, size_t classes, enum distance distance,
                            struct random *random)
{
    return settle(points, seed_centres(points, classes, distance, random), distance);
}

static struct attempt best_start(struct points points, size_t classes, enum distance distance,
                                 struct random *random)
{
    int starts = points.rows <= SMALL_ROWS ? SMALL_STARTS : STARTS;
    struct attempt best = start(points, classes, distance, random);
    for (int i = 1; i < starts && classes > 1; i++) {
        progress_bar_show("trying starts", (double)i / starts);
        best = better_of(best, start(points, classes, distance, random));
    }
    return best;
}

/* One more start on all the rows finds a small, far class that the sample lacks. */
static struct attempt best_of_large(struct points points, size_t classes, enum distance distance,
                                    struct random *random)
{
    size_t *rows = points_draw_rows(points.rows, START_ROWS, random);
    struct points sample = points_select(points, rows, START_ROWS);
    struct attempt rough = best_start(sample, classes, distance, random);
    free(rough.labels);
    free(rows);
    points_free(&sample);
    struct attempt refined = settle(points, rough.centres, distance);
    return better_of(refined, start(points, classes, distance, random));
}

struct partition kmeans(struct points points, size_t classes, enum distance distance, uint64_t seed)
{
    struct random random = random_stream(random_key(seed, classes));
    struct attempt best = points.rows > START_ROWS
                              ? best_of_large(points, classes, distance, &random)
                              : best_start(points, classes, distance, &random);
    points_free(&best.centres);
    return partition_of_labels(best.labels, points.rows, classes);
}
