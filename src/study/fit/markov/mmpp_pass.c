/*
 * The grid's step doubles with each octave. So exp(D0 x) at one point is that at the point before
 * times a repeated square of I + D0 TICK. The likelihood's gradient, propagated back through
 * those products, gives the expected times and moves, however many moves a gap hides.
 */
#include "study/fit/markov/mmpp_pass.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/stats/sample.h"
#include "traffic/model/square.h"
#include "util/compiler.h"
#include "util/memory.h"

#define TICK 0x1p-24
#define PER_OCTAVE 32
#define OCTAVES 50
#define POINTS (PER_OCTAVE * (OCTAVES + 1))
#define CELLS (MMPP_MOST_STATES * MMPP_MOST_STATES)
#define TINY 1e-60

/* A product of matrices. It is kept at a norm of 1, because a long gap would underflow. */
struct product {
    double matrix[CELLS];
    double scale;           /* what its two factors' product was multiplied by */
    double log_norm;        /* of the true matrix */
    double gradient[CELLS]; /* of the log-likelihood, transposed */
};

struct mmpp_pass {
    struct grid_gaps gaps;
    size_t order, top;
    double counts[POINTS];
    double *filtered; /* in proportion to the states' chances before each gap, and after all */
    double sending[MMPP_MOST_STATES];
    struct product steps[OCTAVES], waits[POINTS];
};

/* Of the step that leads up from a point. */
static size_t octave_of(size_t point)
{
    return point < PER_OCTAVE ? 0 : point / PER_OCTAVE - 1;
}

uint16_t grid_point(double gap)
{
    int octave = ilogb(fmax(gap / TICK / PER_OCTAVE, 1));
    return (uint16_t)fmin(octave * PER_OCTAVE + round(ldexp(gap / TICK, -octave)), POINTS - 1);
}

double grid_gap(size_t point)
{
    size_t octave = octave_of(point);
    return (double)((uint64_t)(point - octave * PER_OCTAVE) << octave) * TICK;
}

struct mmpp_pass *mmpp_pass_make(struct grid_gaps gaps, size_t order)
{
    assert(order >= 1 && order <= MMPP_MOST_STATES);
    struct mmpp_pass *pass = must_allocate(1, sizeof *pass);
    pass->gaps = gaps;
    pass->order = order;
    pass->filtered = must_allocate((gaps.count + 1) * order, sizeof *pass->filtered);
    for (size_t t = 0; t < gaps.count; t++) {
        pass->counts[gaps.points[t]]++;
        pass->top = gaps.points[t] > pass->top ? gaps.points[t] : pass->top;
    }
    return pass;
}

void mmpp_pass_free(struct mmpp_pass *pass)
{
    free(pass->filtered);
    free(pass);
}

static void multiply(size_t order, const struct product *a, const struct product *b,
                     struct product *result)
{
    square_multiply(order, a->matrix, b->matrix, result->matrix);
    result->scale = 1 / square_norm(order, result->matrix);
    square_shift(order, result->scale, result->matrix, 0, result->matrix);
    result->log_norm = a->log_norm + b->log_norm - log(result->scale);
    memset(result->gradient, 0, order * order * sizeof *result->gradient);
}

static void backpropagate(size_t order, struct product *a, struct product *b,
                          const struct product *result)
{
    double part[CELLS];
    square_multiply(order, b->matrix, result->gradient, part);
    square_add(order, result->scale, part, a->gradient);
    square_multiply(order, result->gradient, a->matrix, part);
    square_add(order, result->scale, part, b->gradient);
}

/* Returns the part of the log-likelihood that the norms hold. */
static double tabulate(struct mmpp_pass *pass, const struct mmpp_chain *chain)
{
    size_t order = pass->order;
    pass->steps[0] = pass->waits[0] = (struct product){0};
    square_shift(order, TICK, chain->rates, 0, pass->steps[0].matrix);
    for (size_t i = 0; i < order; i++) {
        double leaving = 0;
        for (size_t j = 0; j < order; j++)
            leaving += chain->rates[i * order + j];
        pass->steps[0].matrix[i * order + i] = 1 - TICK * leaving;
        pass->waits[0].matrix[i * order + i] = 1;
        pass->sending[i] = chain->rates[i * order + i];
    }
    for (size_t k = 0; k < octave_of(pass->top); k++)
        multiply(order, &pass->steps[k], &pass->steps[k], &pass->steps[k + 1]);
    double likelihood = 0;
    for (size_t k = 0; k < pass->top; k++) {
        multiply(order, &pass->waits[k], &pass->steps[octave_of(k)], &pass->waits[k + 1]);
        likelihood += pass->counts[k + 1] * pass->waits[k + 1].log_norm;
    }
    return likelihood;
}

/* Each order gets its own copy of the two sweeps, whose vectors then stay in registers. */
#define UNROLLED _Pragma("GCC unroll 8")

ALWAYS_INLINE double filter(struct mmpp_pass *pass, size_t order)
{
    double now[MMPP_MOST_STATES], next[MMPP_MOST_STATES], likelihood = 0, total = 1;
    UNROLLED
    for (size_t i = 0; i < order; i++)
        now[i] = pass->filtered[i] = 1 / (double)order;
    for (size_t t = 0; t < pass->gaps.count; t++) {
        const double *wait = pass->waits[pass->gaps.points[t]].matrix;
        if (total < TINY || total > 1 / TINY) {
            likelihood += log(total);
            UNROLLED
            for (size_t i = 0; i < order; i++)
                now[i] /= total;
        }
        UNROLLED
        for (size_t j = 0; j < order; j++)
            next[j] = now[0] * wait[j];
        UNROLLED
        for (size_t i = 1; i < order; i++)
            UNROLLED
        for (size_t j = 0; j < order; j++)
            next[j] += now[i] * wait[i * order + j];
        total = 0;
        UNROLLED
        for (size_t j = 0; j < order; j++)
            total += pass->filtered[(t + 1) * order + j] = now[j] = next[j] * pass->sending[j];
    }
    return likelihood + log(total);
}

/* It leaves in `ahead` the likelihood of all the gaps from each state, in proportion. */
ALWAYS_INLINE void smooth(struct mmpp_pass *pass, size_t order, double *ahead)
{
    double later[MMPP_MOST_STATES], sent[MMPP_MOST_STATES], before[MMPP_MOST_STATES];
    UNROLLED
    for (size_t i = 0; i < order; i++)
        later[i] = 1;
    for (size_t t = pass->gaps.count; t-- > 0;) {
        struct product *wait = &pass->waits[pass->gaps.points[t]];
        double total = 0, size = 0;
        UNROLLED
        for (size_t j = 0; j < order; j++)
            sent[j] = later[j] * pass->sending[j];
        UNROLLED
        for (size_t i = 0; i < order; i++) {
            later[i] = wait->matrix[i * order] * sent[0];
            UNROLLED
            for (size_t j = 1; j < order; j++)
                later[i] += wait->matrix[i * order + j] * sent[j];
            before[i] = pass->filtered[t * order + i];
            total += before[i] * later[i];
            size += later[i];
        }
        double scale = 1 / total;
        UNROLLED
        for (size_t j = 0; j < order; j++)
            UNROLLED
        for (size_t i = 0; i < order; i++)
            wait->gradient[j * order + i] += sent[j] * scale * before[i];
        if (size < TINY || size > 1 / TINY) {
            scale = 1 / size;
            UNROLLED
            for (size_t i = 0; i < order; i++)
                later[i] *= scale;
        }
    }
    UNROLLED
    for (size_t i = 0; i < order; i++)
        ahead[i] = later[i];
}

static double sweep(struct mmpp_pass *pass, double *ahead)
{
    double likelihood = 0;
#pragma GCC unroll 8
    for (size_t order = 1; order <= MMPP_MOST_STATES; order++) {
        if (order == pass->order) {
            likelihood = filter(pass, order);
            smooth(pass, order, ahead);
        }
    }
    return likelihood;
}

double mmpp_expect(struct mmpp_pass *pass, const struct mmpp_chain *chain,
                   struct mmpp_tallies *tallies)
{
    size_t order = pass->order;
    *tallies = (struct mmpp_tallies){0};
    double likelihood = tabulate(pass, chain);
    likelihood += sweep(pass, tallies->first);
    memcpy(tallies->last, pass->filtered + pass->gaps.count * order, order * sizeof(double));
    normalise(tallies->first, order);
    normalise(tallies->last, order);

    for (const struct product *wait = pass->waits; wait <= pass->waits + pass->top; wait++)
        for (size_t i = 0; i < order; i++)
            for (size_t j = 0; j < order; j++)
                tallies->events[i * order + i] +=
                    wait->gradient[i * order + j] * wait->matrix[j * order + i];
    for (size_t k = pass->top; k-- > 0;)
        backpropagate(order, &pass->waits[k], &pass->steps[octave_of(k)], &pass->waits[k + 1]);
    for (size_t k = octave_of(pass->top); k-- > 0;)
        backpropagate(order, &pass->steps[k], &pass->steps[k], &pass->steps[k + 1]);
    const struct product *tick = &pass->steps[0];
    for (size_t i = 0; i < order; i++) {
        for (size_t j = 0; j < order; j++) {
            double ticks = tick->matrix[i * order + j] * tick->gradient[j * order + i];
            tallies->times[i] += ticks * TICK;
            tallies->events[i * order + j] += i == j ? 0 : ticks;
        }
    }
    return likelihood;
}

void mmpp_draw_states(struct mmpp_pass *pass, const struct mmpp_chain *chain, struct random *random,
                      uint16_t *states)
{
    size_t order = pass->order, count = pass->gaps.count;
    double chances[MMPP_MOST_STATES] = {0};
    tabulate(pass, chain);
    sweep(pass, chances);
    for (size_t t = count; t > 0; t--) {
        for (size_t i = 0; i < order; i++)
            chances[i] =
                pass->filtered[t * order + i] *
                (t < count ? pass->waits[pass->gaps.points[t]].matrix[i * order + states[t]] : 1);
        normalise(chances, order);
        double left = random_uniform(random);
        for (size_t i = 0; i < order && left > 0; i++) {
            states[t - 1] = (uint16_t)i;
            left -= chances[i];
        }
    }
}
