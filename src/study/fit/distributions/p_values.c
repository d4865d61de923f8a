/*
 * P-values by a multiplier bootstrap, which needs no refitting. The data's departure from the
 * truth, over a grid of cells, is nearly normal. An estimator takes out of it the part that its
 * equations see, along the directions in which the parameters move the cells (Durbin, 1973).
 * What is left gives the statistics of a right fit. Every vector here is in standard deviations.
 */
#include <gsl/gsl_cdf.h>
#include <math.h>
#include <stdlib.h>

#include "study/fit/distributions/goodness.h"
#include "util/variates.h"

#define REPLICATES 1999
#define EVEN_CELLS 64
#define TAIL_CELLS 6 /* at each end, each half of the one before */
#define MOST_CELLS (EVEN_CELLS + 2 * TAIL_CELLS + MOST_CHI2_CELLS)
#define LEAST_CELL 1e-9
#define DIFFERENCE_STEP 1e-4

/* A Brownian path passes its greatest step by this many deviations of a step (Siegmund). */
#define OVERSHOOT 0.5826

struct grid_cell {
    double edge; /* its upper one */
    double probability, root, below;
    double overshoot, ad_weight;
    bool ends_chi2_cell;
};

struct bootstrap {
    struct grid_cell cells[MOST_CELLS];
    size_t count;

    /* Equation i gives 1 for direction i, and 0 for the others. */
    double directions[MOST_PARAMETERS + 1][MOST_CELLS];
    double equations[MOST_PARAMETERS + 1][MOST_CELLS];
    size_t rank;
};

static int by_edge(const void *left, const void *right)
{
    const struct grid_cell *a = left, *b = right;
    return (a->edge > b->edge) - (a->edge < b->edge);
}

static size_t propose_edges(const struct goodness *goodness, const struct dist *dist,
                            const struct dist_data *data, struct grid_cell *cells)
{
    size_t count = 0;
    for (size_t i = 0; i < goodness->cells; i++)
        cells[count++] = (struct grid_cell){.edge = goodness->edges[i], .ends_chi2_cell = true};
    for (int i = 1; i < EVEN_CELLS; i++)
        cells[count++].edge = goodness_edge(dist, data, (double)i / EVEN_CELLS);
    for (int i = 1; i <= TAIL_CELLS; i++) {
        cells[count++].edge = goodness_edge(dist, data, ldexp(1, -i) / EVEN_CELLS);
        cells[count++].edge = goodness_edge(dist, data, 1 - ldexp(1, -i) / EVEN_CELLS);
    }
    qsort(cells, count, sizeof *cells, by_edge);
    return count;
}

static void lay_grid(struct bootstrap *bootstrap, const struct goodness *goodness,
                     const struct dist *dist, const struct dist_data *data)
{
    struct grid_cell *cells = bootstrap->cells;
    size_t proposed = propose_edges(goodness, dist, data, cells), count = 0;
    for (size_t i = 0; i < proposed; i++) {
        struct grid_cell cell = cells[i];
        cell.below = 1 - dist_survival(dist, cell.edge);
        cell.probability = cell.below - (count ? cells[count - 1].below : 0);
        cell.root = sqrt(fmax(cell.probability, 0));
        if (cell.probability > LEAST_CELL)
            cells[count++] = cell;
        else if (count > 0)
            cells[count - 1].ends_chi2_cell |= cell.ends_chi2_cell;
    }
    for (size_t i = 0; i + 1 < count; i++) {
        double around = (cells[i].probability + cells[i + 1].probability) / 2;
        double finest = (dist_survival(dist, cells[i].edge - data->step) -
                         dist_survival(dist, cells[i].edge + data->step)) /
                        2;
        cells[i].ad_weight = around / (cells[i].below * (1 - cells[i].below));
        cells[i].overshoot = OVERSHOOT * fmax(sqrt(around) - sqrt(fmax(finest, 0)), 0);
    }
    bootstrap->count = count;
}

static double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static void take_out(double *vector, const double *direction, const double *equation, size_t count)
{
    double amount = dot(vector, equation, count);
    for (size_t i = 0; i < count; i++)
        vector[i] -= amount * direction[i];
}

/* Takes in the next pair, unless the earlier ones already do its work. */
static void accept_pair(struct bootstrap *bootstrap)
{
    size_t count = bootstrap->count;
    double *direction = bootstrap->directions[bootstrap->rank];
    double *equation = bootstrap->equations[bootstrap->rank];
    double size = sqrt(dot(direction, direction, count)) * sqrt(dot(equation, equation, count));
    for (size_t k = 0; k < bootstrap->rank; k++) {
        take_out(direction, bootstrap->directions[k], bootstrap->equations[k], count);
        take_out(equation, bootstrap->equations[k], bootstrap->directions[k], count);
    }
    double pivot = dot(direction, equation, count);
    if (!(fabs(pivot) > 1e-10 * size))
        return;
    for (size_t i = 0; i < count; i++)
        equation[i] /= pivot;
    bootstrap->rank++;
}

/* How the cells' probabilities change with a parameter, which at a bound moves only one way. */
static bool find_direction(const struct bootstrap *bootstrap, const struct candidate *candidate,
                           size_t index, const struct dist_data *data, double *direction)
{
    enum param_role role = candidate->roles[index];
    double value = candidate->values[index];
    double unit = role == PARAM_SHAPE || role == PARAM_SCALE ? value
                  : role == PARAM_PROBABILITY                ? value * (1 - value)
                  : role == PARAM_PLAIN                      ? 1
                                                             : data->spread;
    struct arena arena = {0};
    struct dist sides[2];
    bool valid = true;
    for (int side = 0; side < 2; side++) {
        struct candidate moved = *candidate;
        moved.values[index] += (side ? DIFFERENCE_STEP : -DIFFERENCE_STEP) * unit;
        valid &= candidate_dist(&moved, data, &arena, &sides[side]) ||
                 candidate_dist(candidate, data, &arena, &sides[side]);
    }
    double last = 0;
    for (size_t i = 0; valid && i < bootstrap->count; i++) {
        double edge = bootstrap->cells[i].edge;
        double change = dist_survival(&sides[0], edge) - dist_survival(&sides[1], edge);
        direction[i] = (change - last) / bootstrap->cells[i].root;
        last = change;
    }
    arena_free(&arena);
    return valid;
}

/* What the index'th of a method's equations counts for an observation in each cell. */
static void find_equation(struct bootstrap *bootstrap, const struct fitted_dist *fitted,
                          size_t index, size_t count)
{
    const double *direction = bootstrap->directions[bootstrap->rank];
    double *equation = bootstrap->equations[bootstrap->rank];
    double moved = 0, sum = 0, last_partial = 0;
    for (size_t i = 0; i < bootstrap->count; i++) {
        const struct grid_cell *cell = &bootstrap->cells[i];
        if (fitted->candidate.method == FIT_MOMENTS) {
            double partial = dist_partial_mean(&fitted->dist, cell->edge);
            equation[i] = pow((partial - last_partial) / cell->probability - fitted->dist.mean,
                              (double)index + 1);
            last_partial = partial;
        } else if (fitted->candidate.method == FIT_PERCENTILES) {
            equation[i] = cell->below - cell->probability < matched_percentile(index, count) - 1e-6;
        } else {
            equation[i] = sum;
            moved += direction[i] * cell->root;
            sum += moved * cell->probability;
        }
        equation[i] *= cell->root;
    }
}

static void allow_for_estimates(struct bootstrap *bootstrap, const struct fitted_dist *fitted,
                                const struct dist_data *data)
{
    const struct candidate *candidate = &fitted->candidate;
    /* The number of observations is fixed. */
    for (size_t i = 0; i < bootstrap->count; i++)
        bootstrap->directions[0][i] = bootstrap->equations[0][i] = bootstrap->cells[i].root;
    accept_pair(bootstrap);
    size_t by_method = 0, done = 0;
    for (size_t k = 0; k < candidate->count; k++)
        by_method += !candidate_is_by_likelihood(candidate, k);
    for (size_t k = 0; k < candidate->count; k++) {
        double *direction = bootstrap->directions[bootstrap->rank];
        if (candidate->roles[k] >= PARAM_WHOLE ||
            !find_direction(bootstrap, candidate, k, data, direction))
            continue;
        for (size_t i = 0; i < bootstrap->count; i++)
            bootstrap->equations[bootstrap->rank][i] = direction[i];
        if (!candidate_is_by_likelihood(candidate, k))
            find_equation(bootstrap, fitted, done++, by_method);
        accept_pair(bootstrap);
    }
}

struct replicate {
    double chi2, ks, ad;
};

static struct replicate draw_replicate(const struct bootstrap *bootstrap, struct random *random)
{
    double departures[MOST_CELLS];
    for (size_t i = 0; i < bootstrap->count; i++)
        departures[i] = random_normal(random);
    for (size_t k = 0; k < bootstrap->rank; k++)
        take_out(departures, bootstrap->directions[k], bootstrap->equations[k], bootstrap->count);
    struct replicate replicate = {0};
    double path = 0, path_before = 0, below_before = 0;
    for (size_t i = 0; i < bootstrap->count; i++) {
        const struct grid_cell *cell = &bootstrap->cells[i];
        path += departures[i] * cell->root;
        replicate.ks = fmax(replicate.ks, fabs(path) + cell->overshoot);
        replicate.ad += path * path * cell->ad_weight;
        if (cell->ends_chi2_cell) {
            replicate.chi2 += pow(path - path_before, 2) / (cell->below - below_before);
            path_before = path;
            below_before = cell->below;
        }
    }
    return replicate;
}

/* Whether each parameter costs chi-square one degree of freedom. A bound costs less. */
static bool is_regular(const struct candidate *candidate)
{
    for (size_t k = 0; k < candidate->count; k++)
        if (candidate->roles[k] == PARAM_LOW || candidate->roles[k] == PARAM_HIGH)
            return false;
    return candidate->method == FIT_MLE;
}

void goodness_judge(struct goodness *goodness, const struct fitted_dist *fitted,
                    const struct dist_data *data, uint64_t seed)
{
    /* A choice is the data itself. */
    goodness->chi2.p = goodness->ks.p = goodness->ad.p = 1;
    if (fitted->candidate.form == &choice_form)
        return;
    struct bootstrap *bootstrap = must_allocate(1, sizeof *bootstrap);
    lay_grid(bootstrap, goodness, &fitted->dist, data);
    allow_for_estimates(bootstrap, fitted, data);
    /* The second term makes up for a finite sample. The slack is for the rounding of parameters. */
    double ks =
        sqrt(data->n) * goodness->ks.statistic + (data->step > 0 ? 0 : 1 / (6 * sqrt(data->n)));
    double slack = 1e-3;
    struct random random = random_stream(seed);
    struct replicate beyond = {1, 1, 1};
    for (int i = 0; i < REPLICATES; i++) {
        struct replicate replicate = draw_replicate(bootstrap, &random);
        beyond.chi2 += replicate.chi2 + slack >= goodness->chi2.statistic;
        beyond.ks += replicate.ks + slack >= ks;
        beyond.ad += replicate.ad + slack >= goodness->ad.statistic;
    }
    free(bootstrap);
    goodness->ks.p = beyond.ks / (REPLICATES + 1);
    goodness->ad.p = beyond.ad / (REPLICATES + 1);
    goodness->chi2.p = beyond.chi2 / (REPLICATES + 1);
    int freedom = (int)goodness->cells - (int)fitted->parameters - 1;
    if (freedom > 0 && is_regular(&fitted->candidate)) {
        goodness->freedom = freedom;
        goodness->chi2.p = gsl_cdf_chisq_Q(fmin(goodness->chi2.statistic, 1e4), freedom);
    }
}
