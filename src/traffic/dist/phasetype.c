/* The time until a Markov chain leaves its phases. */
#include <assert.h>
#include <string.h>

#include "traffic/dist/family.h"

#define MOST_DOUBLINGS 64
#define ROW_ROUNDING 1e-3

struct phase {
    double *rates; /* its row of T */
    double exit, time_left;
    struct alias_table next; /* the last outcome is the exit */
};

struct phasetype {
    struct key_list alpha;
    struct alias_table start;
    struct phase *phases;
    double step;                    /* the mean stay in the fastest phase */
    double *powers[MOST_DOUBLINGS]; /* exp(T step 2^k), until that is nothing */
};

static double dot(const double *left, const double *right, size_t stride, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += left[i] * right[i * stride];
    return sum;
}

/* Multiplies by exp(T time), by Taylor's series. The time is at most a step. */
static void multiply_by_exp(const struct phasetype *phasetype, double *shares, double time)
{
    size_t n = phasetype->alpha.count;
    double term[LIMIT_PARTS];
    memcpy(term, shares, n * sizeof *term);
    for (int order = 1; order <= 24; order++) {
        double next[LIMIT_PARTS];
        memset(next, 0, n * sizeof *next);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++)
                next[j] += term[i] * phasetype->phases[i].rates[j];
        for (size_t j = 0; j < n; j++) {
            term[j] = next[j] * time / order;
            shares[j] += term[j];
        }
    }
}

/* What is still in the phases at a time: its probability, its rate of exit and its mean time left.
 */
struct remnant {
    double share, exit, time_left;
};

static struct remnant remnant_at(const struct phasetype *phasetype, double x)
{
    struct remnant remnant = {0};
    size_t n = phasetype->alpha.count;
    double steps = fmax(x, 0) / phasetype->step;
    if (isinf(steps))
        return remnant;
    double shares[LIMIT_PARTS];
    memcpy(shares, phasetype->alpha.numbers, n * sizeof *shares);
    multiply_by_exp(phasetype, shares, (steps - floor(steps)) * phasetype->step);
    for (int k = 0; ldexp(steps, -k) >= 1; k++) {
        if (k == MOST_DOUBLINGS || !phasetype->powers[k])
            return remnant;
        if (fmod(ldexp(steps, -k), 2) < 1)
            continue;
        double before[LIMIT_PARTS];
        memcpy(before, shares, n * sizeof *before);
        for (size_t j = 0; j < n; j++)
            shares[j] = dot(before, phasetype->powers[k] + j, n, n);
    }
    for (size_t i = 0; i < n; i++) {
        remnant.share += shares[i];
        remnant.exit += shares[i] * phasetype->phases[i].exit;
        remnant.time_left += shares[i] * phasetype->phases[i].time_left;
    }
    return remnant;
}

static double draw(const void *parameters, struct random *random)
{
    const struct phasetype *phasetype = parameters;
    double time = 0;
    for (size_t at = random_choice(random, &phasetype->start); at < phasetype->alpha.count;
         at = random_choice(random, &phasetype->phases[at].next))
        time -= random_exponential(random) / phasetype->phases[at].rates[at];
    return time;
}

static double survival(const void *parameters, double x)
{
    return x <= 0 ? 1 : remnant_at(parameters, x).share;
}

static double density(const void *parameters, double x)
{
    return remnant_at(parameters, x).exit;
}

static double partial_mean(const void *parameters, double x)
{
    const struct phasetype *phasetype = parameters;
    if (x <= 0)
        return 0;
    struct remnant remnant = remnant_at(parameters, x);
    double beyond = remnant.share > 0 ? remnant.time_left + x * remnant.share : 0;
    double mean = 0;
    for (size_t i = 0; i < phasetype->alpha.count; i++)
        mean += phasetype->alpha.numbers[i] * phasetype->phases[i].time_left;
    return mean - beyond;
}

static bool read_row(struct node row, size_t own, struct phasetype *phasetype)
{
    struct phase *phase = &phasetype->phases[own];
    size_t n = phasetype->alpha.count;
    phase->rates = arena_allocate(row.arena, n, sizeof *phase->rates);
    if (!node_row(row, n, phase->rates))
        return false;
    double leaving = -phase->rates[own];
    if (leaving < 1e-100)
        return node_fail(node_item(&row, own), "is on the diagonal; make it negative");
    double weights[LIMIT_PARTS + 1] = {0};
    double moving = 0;
    for (size_t j = 0; j < n; j++) {
        weights[j] = j == own ? 0 : phase->rates[j];
        if (weights[j] < 0)
            return node_fail(node_item(&row, j), "is off the diagonal; make it 0 or more");
        moving += weights[j];
    }
    if (moving > leaving * (1 + ROW_ROUNDING))
        return node_fail(row, "this row sums to %g; make it sum to 0 or less", moving - leaving);
    weights[n] = phase->exit = fmax(leaving - moving, 0);
    phase->rates[own] = -(moving + phase->exit);
    phase->next = alias_make(row.arena, weights, n + 1);
    return true;
}

/* Each phase's mean time and number of jumps to the exit, by Gauss-Jordan elimination on -T. */
static bool solve_means(const struct node *t, struct phasetype *phasetype)
{
    size_t n = phasetype->alpha.count;
    double rows[LIMIT_PARTS][LIMIT_PARTS + 2] = {0};
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            rows[i][j] = -phasetype->phases[i].rates[j];
        rows[i][n] = 1;
        rows[i][n + 1] = rows[i][i];
    }
    for (size_t k = 0; k < n; k++) {
        if (!(rows[k][k] * LIMIT_PHASE_JUMPS > rows[k][n + 1]))
            return node_fail(node_item(t, k),
                             "the chain never ends from this phase, or only after a million jumps; "
                             "let it reach a row whose sum is further below 0");
        for (size_t i = 0; i < n; i++) {
            double factor = i == k ? 0 : rows[i][k] / rows[k][k];
            for (size_t j = k; j < n + 2; j++)
                rows[i][j] -= factor * rows[k][j];
        }
    }
    for (size_t i = 0; i < n; i++)
        phasetype->phases[i].time_left = rows[i][n] / rows[i][i];
    return true;
}

static void prepare_powers(struct arena *arena, struct phasetype *phasetype)
{
    size_t n = phasetype->alpha.count;
    phasetype->step = INFINITY;
    for (size_t i = 0; i < n; i++)
        phasetype->step = fmin(phasetype->step, -1 / phasetype->phases[i].rates[i]);
    double *power = phasetype->powers[0] = arena_allocate(arena, n * n, sizeof *power);
    for (size_t i = 0; i < n; i++) {
        power[i * n + i] = 1;
        multiply_by_exp(phasetype, power + i * n, phasetype->step);
    }
    for (int k = 1; k < MOST_DOUBLINGS && dot(power, power, 1, n * n) > 1e-100; k++) {
        double *square = arena_allocate(arena, n * n, sizeof *square);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++)
                square[i * n + j] = dot(power + i * n, power + j, n, n);
        power = phasetype->powers[k] = square;
    }
}

static const struct key keys[] = {
    {"alpha", SHARES, AT(phasetype, alpha), .help = "the chance of starting in each phase"},
    {"t", KEY_MATRIX, REQUIRED, .as_long_as = "alpha", .help = "the rates between phases"},
    {0},
};

static bool define(const struct node *node, void *parameters, UNUSED struct dist *dist)
{
    struct phasetype *phasetype = parameters;
    struct node t = node_member(node, "t");
    size_t n = phasetype->alpha.count;
    assert(n <= LIMIT_PARTS); /* the size of the arrays on the stack */
    phasetype->start = alias_make(node->arena, phasetype->alpha.numbers, n);
    phasetype->phases = arena_allocate(node->arena, n, sizeof *phasetype->phases);
    for (size_t i = 0; i < n; i++)
        if (!read_row(node_item(&t, i), i, phasetype))
            return false;
    if (!solve_means(&t, phasetype))
        return false;
    prepare_powers(node->arena, phasetype);
    return true;
}

const struct family phasetype_family = {
    .name = "phasetype",
    .keys = keys,
    .size = sizeof(struct phasetype),
    .define = define,
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};
