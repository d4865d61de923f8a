#include "study/fit/arrivals/sizes.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "study/fit/arrivals/bins.h"
#include "util/compiler.h"
#include "util/memory.h"

/* What a frame with the default headers and the stamp can be. */
#define LEAST_FRAME 60
#define MOST_FRAME 65535

#define FEW_SIZES 16
#define CLASSES 32
#define RAKING_ROUNDS 200
#define NOTABLE_DISTANCE 0.05
#define REDRAWN 20000

static json_t *fit_sorted(struct sample sorted)
{
    json_t *size = bins_fit(sorted, 1);
    double constant = json_number_value(size);
    /* A constant that no frame can have is an error, but a draw is moved into range. */
    if (json_is_number(size) && (constant < LEAST_FRAME || constant > MOST_FRAME))
        return json_pack("{ss s[o]}", "dist", "choice", "values", size);
    return size;
}

json_t *fit_sizes(struct sample sizes)
{
    struct sample sorted = sample_sorted(sizes);
    json_t *size = fit_sorted(sorted);
    sample_free(&sorted);
    return size;
}

/* The packets of each state, by classes of size. */
struct crosstab {
    struct sample sorted;
    size_t order, classes;
    size_t starts[2 * CLASSES + FEW_SIZES + 2]; /* of each class in `sorted`, and then its end */
    double *cells;                              /* a row for each state */
};

/* Each of a few sizes is a class, as is each common one. Others are grouped by quantile. */
static void find_classes(struct crosstab *crosstab)
{
    struct sample sorted = crosstab->sorted;
    size_t width = sorted_count_distinct(sorted, 0) <= FEW_SIZES ? 0 : sorted.count / CLASSES + 1;
    for (size_t first = 0; first < sorted.count;) {
        size_t end = first + width < sorted.count
                         ? sorted_count_below(sorted, sorted.at[first + width])
                         : sorted.count;
        first = end > first ? end : sorted_run_end(sorted, first);
        crosstab->starts[++crosstab->classes] = first;
    }
}

static double class_count(const struct crosstab *crosstab, size_t column)
{
    return (double)(crosstab->starts[column + 1] - crosstab->starts[column]);
}

static double *row_of(const struct crosstab *crosstab, size_t state)
{
    return crosstab->cells + state * crosstab->classes;
}

static double row_sum(const struct crosstab *crosstab, size_t state)
{
    double sum = 0;
    for (size_t column = 0; column < crosstab->classes; column++)
        sum += row_of(crosstab, state)[column];
    return sum;
}

static void count_cells(struct crosstab *crosstab, struct sample sizes, const uint16_t *states)
{
    double least[LENGTH(crosstab->starts)];
    for (size_t column = 0; column < crosstab->classes; column++)
        least[column] = crosstab->sorted.at[crosstab->starts[column]];
    crosstab->cells = must_allocate(crosstab->order * crosstab->classes, sizeof(double));
    for (size_t i = 0; i < sizes.count; i++)
        row_of(crosstab, states[i])[sorted_count_below(
            (struct sample){least + 1, crosstab->classes - 1}, sizes.at[i] + 0.5)]++;
}

/* The KS distance of a packet's state from the whole, beyond chance, on average. */
static double dependence(const struct crosstab *crosstab)
{
    double n = (double)crosstab->sorted.count, excess = 0;
    for (size_t state = 0; state < crosstab->order; state++) {
        double packets = row_sum(crosstab, state), ahead = 0, most = 0;
        for (size_t column = 0; column < crosstab->classes; column++) {
            ahead += row_of(crosstab, state)[column] - packets * class_count(crosstab, column) / n;
            most = fmax(most, fabs(ahead));
        }
        excess += fmax(most - sqrt(packets), 0);
    }
    return excess / n;
}

/*
 * Iterative proportional fitting. Each row starts with one packet's worth of the overall sizes, so
 * that no empty cell puts the margins out of reach.
 */
static void rake(struct crosstab *crosstab, const double *shares, const bool *is_raked)
{
    double n = (double)crosstab->sorted.count;
    for (size_t state = 0; state < crosstab->order; state++)
        for (size_t column = 0; is_raked[state] && column < crosstab->classes; column++)
            row_of(crosstab, state)[column] += class_count(crosstab, column) / n;
    for (int round = 0; round < RAKING_ROUNDS; round++) {
        for (size_t state = 0; state < crosstab->order; state++) {
            double factor = is_raked[state] ? shares[state] / row_sum(crosstab, state) : 0;
            for (size_t column = 0; column < crosstab->classes; column++)
                row_of(crosstab, state)[column] *= factor;
        }
        for (size_t column = 0; column < crosstab->classes; column++) {
            double sum = 0;
            for (size_t state = 0; state < crosstab->order; state++)
                sum += row_of(crosstab, state)[column];
            for (size_t state = 0; sum > 0 && state < crosstab->order; state++)
                row_of(crosstab, state)[column] *= class_count(crosstab, column) / sum;
        }
    }
}

/* Evenly spaced quantiles of a state's sizes, which within a class are those of the whole. */
static json_t *fit_state(const struct crosstab *crosstab, size_t state)
{
    const double *row = row_of(crosstab, state);
    struct sample drawn = sample_make(REDRAWN);
    double total = row_sum(crosstab, state), before = 0;
    for (size_t i = 0, column = 0; i < drawn.count; i++) {
        double place = ((double)i + 0.5) / REDRAWN * total;
        while (column + 1 < crosstab->classes && place >= before + row[column])
            before += row[column++];
        double count = class_count(crosstab, column);
        double within = fmin((place - before) / row[column] * count, count - 1);
        drawn.at[i] = crosstab->sorted.at[crosstab->starts[column] + (size_t)within];
    }
    json_t *size = fit_sorted(drawn);
    sample_free(&drawn);
    return size;
}

json_t *fit_sizes_by_state(struct sample sizes, const uint16_t *states, const double *shares,
                           size_t order)
{
    if (sizes.count == 0)
        return NULL;
    struct crosstab crosstab = {.sorted = sample_sorted(sizes), .order = order};
    find_classes(&crosstab);
    count_cells(&crosstab, sizes, states);
    json_t *list = NULL;
    if (dependence(&crosstab) > NOTABLE_DISTANCE) {
        bool *is_raked = must_allocate(order, sizeof *is_raked);
        for (size_t state = 0; state < order; state++)
            is_raked[state] = shares[state] > 1e-12 && row_sum(&crosstab, state) > 0;
        rake(&crosstab, shares, is_raked);
        json_t *overall = fit_sorted(crosstab.sorted);
        list = json_array();
        for (size_t state = 0; state < order; state++)
            json_array_append_new(list, is_raked[state] ? fit_state(&crosstab, state)
                                                        : json_deep_copy(overall));
        json_decref(overall);
        free(is_raked);
    }
    free(crosstab.cells);
    sample_free(&crosstab.sorted);
    return list;
}
