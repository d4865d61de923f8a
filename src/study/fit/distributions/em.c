/* Hyperexponential and hyper-Erlang distributions, by expectation-maximisation. */
#include <math.h>
#include <stdlib.h>

#include "study/fit/distributions/form.h"

#define MOST_CHOSEN_BRANCHES 6
#define MOST_REFINED_BRANCHES 4
#define MOST_STAGES 1000
#define MOST_ROUNDS 200
#define SMALL_GAIN 0.003 /* of log-likelihood, in a round */

const struct form hyperexponential_form = {.name = "hyperexponential", .flags = FORM_POSITIVE};
const struct form hypererlang_form = {.name = "hypererlang", .flags = FORM_POSITIVE};

struct point {
    double x, log_x, weight;
};

struct weighted_points {
    struct point *at;
    size_t count;
    double n;
};

struct branch {
    double weight, mean, stages;
};

struct erlang_mixture {
    struct branch at[FIT_MOST_BRANCHES];
    size_t count;
    double log_likelihood;
};

/* The parts of the data's weight, sum and sum of logarithms that fall to a branch. */
struct branch_sums {
    double weight, sum, log_sum;
};

/* A wide cell is spread over its interval, so that no branch can shrink onto a tie. */
static struct weighted_points spread_points(const struct dist_data *data)
{
    struct weighted_points points = {must_allocate(2 * data->condensed.count, sizeof *points.at), 0,
                                     data->n};
    for (size_t i = 0; i < data->condensed.count; i++) {
        struct cell cell = data->condensed.at[i];
        double high = cell.value + data->step / 2, low = fmax(high - data->step, 0);
        for (int side = -1; side <= (cell.is_wide ? 1 : -1); side += 2) {
            double x = cell.is_wide ? (low + high + side * (high - low) / sqrt(3)) / 2 : cell.value;
            points.at[points.count++] =
                (struct point){x, log(x), cell.is_wide ? cell.weight / 2 : cell.weight};
        }
    }
    return points;
}

static void add_share(struct branch_sums *share, const struct point *point, double weight)
{
    share->weight += weight;
    share->sum += weight * point->x;
    share->log_sum += weight * point->log_x;
}

static double expect(const struct erlang_mixture *mixture, struct weighted_points points,
                     struct branch_sums *shares)
{
    double constants[FIT_MOST_BRANCHES], rates[FIT_MOST_BRANCHES], parts[FIT_MOST_BRANCHES];
    for (size_t k = 0; k < mixture->count; k++) {
        struct branch branch = mixture->at[k];
        rates[k] = branch.stages / branch.mean;
        constants[k] = log(branch.weight) + branch.stages * log(rates[k]) - lgamma(branch.stages);
    }
    double log_likelihood = 0;
    for (const struct point *point = points.at; point < points.at + points.count; point++) {
        double top = -INFINITY, total = 0;
        for (size_t k = 0; k < mixture->count; k++) {
            parts[k] =
                constants[k] + (mixture->at[k].stages - 1) * point->log_x - rates[k] * point->x;
            top = parts[k] > top ? parts[k] : top;
        }
        for (size_t k = 0; k < mixture->count; k++) {
            parts[k] = parts[k] < top - 40 ? 0 : exp(parts[k] - top);
            total += parts[k];
        }
        for (size_t k = 0; k < mixture->count; k++)
            add_share(&shares[k], point, point->weight * parts[k] / total);
        log_likelihood += point->weight * (top + log(total));
    }
    return log_likelihood;
}

/* A branch that has lost all of its share keeps its place. */
static void maximise(struct erlang_mixture *mixture, const struct branch_sums *shares, double n,
                     bool moves_stages)
{
    for (size_t k = 0; k < mixture->count; k++) {
        struct branch *branch = &mixture->at[k];
        branch->weight = fmax(shares[k].weight / n, 1e-12);
        if (shares[k].weight < 1e-9)
            continue;
        branch->mean = shares[k].sum / shares[k].weight;
        if (!moves_stages)
            continue;
        /* Thom's estimate of a gamma shape. A few values cannot vouch for a narrow peak. */
        double excess = fmax(log(branch->mean) - shares[k].log_sum / shares[k].weight, 1e-9);
        double shape = (1 + sqrt(1 + 4 * excess / 3)) / (4 * excess);
        branch->stages = fmax(fmin(shape, fmin(MOST_STAGES, 4 * shares[k].weight)), 1);
    }
}

static void iterate(struct erlang_mixture *mixture, struct weighted_points points,
                    bool moves_stages)
{
    mixture->log_likelihood = -INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        struct branch_sums shares[FIT_MOST_BRANCHES] = {0};
        double before = mixture->log_likelihood;
        mixture->log_likelihood = expect(mixture, points, shares);
        maximise(mixture, shares, points.n, moves_stages);
        if (!(mixture->log_likelihood - before > SMALL_GAIN))
            return;
    }
}

/* The branches begin with slices of the data: equal ones, or each a quarter of the one before. */
static struct erlang_mixture start(struct weighted_points points, size_t count, bool favours_tail,
                                   bool has_stages)
{
    struct erlang_mixture mixture = {.count = count};
    struct branch_sums shares[FIT_MOST_BRANCHES] = {0};
    double below = 0;
    for (const struct point *point = points.at; point < points.at + points.count; point++) {
        double rank = (below + point->weight / 2) / points.n;
        double slice = favours_tail ? -log(1 - rank) / log(4) : rank * (double)count;
        add_share(&shares[(size_t)fmin(slice, (double)count - 1)], point, point->weight);
        below += point->weight;
    }
    for (size_t k = 0; k < count; k++)
        mixture.at[k] = (struct branch){.mean = points.at[points.count - 1].x, .stages = 1};
    maximise(&mixture, shares, points.n, has_stages);
    return mixture;
}

/* The stages move as real numbers at first, since steps of a whole one would stall. */
static struct erlang_mixture fit_order(struct weighted_points points, size_t count, bool has_stages)
{
    struct erlang_mixture best = {0};
    for (int favours_tail = 0; favours_tail < 2; favours_tail++) {
        struct erlang_mixture mixture = start(points, count, favours_tail, has_stages);
        iterate(&mixture, points, has_stages);
        for (size_t k = 0; k < count; k++)
            mixture.at[k].stages = rint(mixture.at[k].stages);
        if (has_stages)
            iterate(&mixture, points, false);
        if (best.count == 0 || mixture.log_likelihood > best.log_likelihood)
            best = mixture;
    }
    return best;
}

static int by_mean(const void *left, const void *right)
{
    const struct branch *a = left, *b = right;
    return (a->mean > b->mean) - (a->mean < b->mean);
}

static struct candidate to_candidate(const struct form *form, struct erlang_mixture mixture)
{
    struct candidate candidate = {
        .form = form, .branches = mixture.count, .count = 3 * mixture.count};
    qsort(mixture.at, mixture.count, sizeof *mixture.at, by_mean);
    for (size_t k = 0; k < mixture.count; k++) {
        candidate.values[3 * k] = mixture.at[k].weight;
        candidate.values[3 * k + 1] = mixture.at[k].mean;
        candidate.values[3 * k + 2] = mixture.at[k].stages;
        candidate.roles[3 * k] = k == 0 ? PARAM_FIXED : PARAM_SCALE; /* the weights sum to 1 */
        candidate.roles[3 * k + 1] = PARAM_SCALE;
        candidate.roles[3 * k + 2] = form == &hypererlang_form ? PARAM_WHOLE : PARAM_FIXED;
    }
    return candidate;
}

bool estimate_mixture(const struct form *form, size_t order, const struct dist_data *data,
                      struct candidate *candidate)
{
    assert(order <= FIT_MOST_BRANCHES);
    if (data->least < 0)
        return false;
    struct weighted_points points = spread_points(data);
    double best = INFINITY;
    for (size_t count = order ? order : 2; count <= (order ? order : MOST_CHOSEN_BRANCHES);
         count++) {
        struct candidate trial =
            to_candidate(form, fit_order(points, count, form == &hypererlang_form));
        double bic = (double)candidate_parameters(&trial, data) * log(data->n) -
                     2 * candidate_log_likelihood(&trial, data);
        if (!(bic < best))
            break;
        best = bic;
        *candidate = trial;
    }
    free(points.at);
    /* EM creeps near the top, and does not see the intervals of rounded values. */
    if (isfinite(best) && candidate->branches <= MOST_REFINED_BRANCHES)
        estimate_refine(candidate, data);
    return isfinite(best);
}
