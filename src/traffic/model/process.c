#include "traffic/model/process.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "util/variates.h"

/* Nearer than this to a whole number, `d` has no effect that a run could show. */
#define LEAST_FRACTION 1e-6

/* Rounding must not let a unit root pass for a stable one. */
#define MOST_REFLECTION (1 - 1e-10)

/* In the lag operator. The first of its degree + 1 coefficients is 1. */
struct polynomial {
    double *coefficients;
    size_t degree;
};

struct arma_stage {
    double reflection, tap;
    double stddev; /* of its state, for white noise of variance 1 */
};

static double *padded(struct arena *arena, struct polynomial polynomial, size_t count)
{
    double *copy = arena_allocate(arena, count, sizeof *copy);
    memcpy(copy, polynomial.coefficients, (polynomial.degree + 1) * sizeof *copy);
    return copy;
}

/* The filter ma / ar, by Levinson's recursion run backwards. False if `ar` has a root on or within
 * the unit circle. */
static bool arma_make(struct arena *arena, struct polynomial ar, struct polynomial ma,
                      struct arma *arma)
{
    size_t count = (ar.degree > ma.degree ? ar.degree : ma.degree) + 1;
    *arma = (struct arma){arena_allocate(arena, count, sizeof *arma->stages), count, 0};
    double *poles = padded(arena, ar, count);
    double *zeros = padded(arena, ma, count);
    double variance = 1;
    for (size_t m = count; m-- > 0;) {
        double reflection = m ? poles[m] : 0;
        if (!(fabs(reflection) < MOST_REFLECTION))
            return false;
        arma->stages[m] = (struct arma_stage){reflection, zeros[m], sqrt(variance)};
        arma->variance += zeros[m] * zeros[m] * variance;
        for (size_t i = 0; i < m; i++)
            zeros[i] -= zeros[m] * poles[m - i];
        double kept = 1 - reflection * reflection;
        for (size_t i = 1; 2 * i <= m; i++) {
            double low = poles[i];
            double high = poles[m - i];
            poles[i] = (low - reflection * high) / kept;
            poles[m - i] = (high - reflection * low) / kept;
        }
        variance /= kept;
    }
    return true;
}

static void arma_start(const struct arma *arma, double *state, struct random *random)
{
    for (size_t m = 0; m < arma->count; m++)
        state[m] = arma->stages[m].stddev * random_normal(random);
}

static double arma_step(const struct arma *arma, double *state, double input)
{
    double output = 0;
    for (size_t m = arma->count - 1; m > 0; m--) {
        const struct arma_stage *stage = &arma->stages[m];
        input -= stage->reflection * state[m - 1];
        state[m] = state[m - 1] + stage->reflection * input;
        output += stage->tap * state[m];
    }
    state[0] = input;
    return output + arma->stages[0].tap * input;
}

/* Writes the response to an impulse until it dies away. Returns its length, or 0 if over `most`. */
static size_t arma_response(const struct arma *arma, struct arena *arena, double *response,
                            size_t most)
{
    double *state = arena_allocate(arena, arma->count, sizeof *state);
    double left = arma->variance;
    for (size_t length = 0; length < most;) {
        double value = arma_step(arma, state, length == 0);
        response[length++] = value;
        left -= value * value;
        if (left < 1e-8 * arma->variance)
            return length;
    }
    return 0;
}

/* The plain or the seasonal half of a process. */
struct part {
    struct key_list ar_terms, ma_terms;
    double d, hurst;
    uint64_t period;
    struct polynomial ar, ma;
    size_t sums;
    double fraction;
};

#define TERMS KEY_NUMBER, LIST(0, LIMIT_LAG), RANGE(-1e6, 1e6)

static const struct key seasonal_keys[] = {
    {"ar", TERMS, AT(part, ar_terms), .help = "the autoregression, a period apart"},
    {"ma", TERMS, AT(part, ma_terms), .help = "the moving average, likewise"},
    {"d", KEY_NUMBER, AT(part, d), RANGE(-0.5, 2), .help = "the order of seasonal differences"},
    {"period", KEY_WHOLE, AT(part, period), RANGE(1, LIMIT_LAG), REQUIRED, .help = "in slots"},
    {0},
};

const struct key process_keys[] = {
    {"ar", TERMS, AT(part, ar_terms), .help = "the autoregression's coefficients"},
    {"ma", TERMS, AT(part, ma_terms), .help = "the moving average's"},
    {"d", KEY_NUMBER, AT(part, d), RANGE(-0.5, 2), .help = "the order of differences"},
    {"seasonal", KEY_OBJECT, OBJECT("seasonal", seasonal_keys), .help = "the same across periods"},
    {"fgn", KEY_NUMBER, AT(part, hurst), RANGE(0, 1), .excludes = "ar ma d seasonal",
     .help = "the Hurst parameter of fractional Gaussian noise"},
    {0},
};

static bool make_polynomial(struct node node, struct key_list terms, double sign, size_t period,
                            struct polynomial *result)
{
    size_t count = terms.count;
    if (count * period > LIMIT_LAG)
        return node_fail(node,
                         "it reaches back %zu slots, over the limit of %d; give fewer terms or a "
                         "shorter period",
                         count * period, LIMIT_LAG);
    double *coefficients = arena_allocate(node.arena, count * period + 1, sizeof *coefficients);
    coefficients[0] = 1;
    for (size_t i = 0; i < count; i++)
        coefficients[(i + 1) * period] = sign * terms.numbers[i];
    *result = (struct polynomial){coefficients, count * period};
    return true;
}

static bool read_part(const struct node *node, const struct key *keys, struct part *part)
{
    struct arma trial;
    if (!keys_parse(*node, keys, part) ||
        !make_polynomial(node_member(node, "ar"), part->ar_terms, -1, part->period, &part->ar) ||
        !make_polynomial(node_member(node, "ma"), part->ma_terms, 1, part->period, &part->ma))
        return false;
    if (!arma_make(node->arena, part->ar, part->ma, &trial))
        return node_fail(node_member(node, "ar"),
                         "this autoregression is explosive or has a unit root, so it is not "
                         "stationary; shrink the coefficients, or use \"d\" for a unit root");
    double d = part->d;
    part->sums = (size_t)floor(d + 0.5);
    part->fraction = d - (double)part->sums;
    if (fabs(part->fraction) > 0.5 - LEAST_FRACTION)
        return node_fail(node_member(node, "d"),
                         "no differences of a process with d = %g have a steady state; move it a "
                         "little, as to %g",
                         d, d < 0 ? d + 0.01 : d - 0.01);
    if (fabs(part->fraction) < LEAST_FRACTION)
        part->fraction = 0;
    return true;
}

static struct polynomial product(struct arena *arena, struct polynomial a, struct polynomial b)
{
    double *coefficients = arena_allocate(arena, a.degree + b.degree + 1, sizeof *coefficients);
    for (size_t i = 0; i <= a.degree; i++)
        for (size_t j = 0; j <= b.degree; j++)
            coefficients[i + j] += a.coefficients[i] * b.coefficients[j];
    return (struct polynomial){coefficients, a.degree + b.degree};
}

/* Puts fractional noise before the filter. */
static bool add_memory(struct node node, struct long_memory memory, struct process *process)
{
    struct long_memory *kept = arena_allocate(node.arena, 1, sizeof *kept);
    *kept = memory;
    process->memory = kept;
    double *response = must_allocate(LIMIT_WARM_UP, sizeof *response);
    size_t length = arma_response(&process->filter, node.arena, response, LIMIT_WARM_UP);
    double variance = 0;
    for (size_t lane = 0; lane < process->lanes && lane < length; lane++)
        variance += long_memory_variance(kept, response + lane, length - lane, process->lanes);
    free(response);
    if (length == 0)
        return node_fail(node,
                         "with a fractional \"d\", the autoregression must die away within %d "
                         "slots; shrink \"ar\", or make \"d\" whole",
                         LIMIT_WARM_UP);
    process->warm_up = length - 1;
    process->scale = 1 / sqrt(variance);
    return true;
}

static bool add_fgn(struct node key, double hurst, struct process *process)
{
    if (fabs(hurst - 0.5) > 0.5 - LEAST_FRACTION)
        return node_fail(key, "a Hurst parameter lies between 0 and 1; give one such as 0.8");
    return fabs(hurst - 0.5) < LEAST_FRACTION ||
           add_memory(key, long_memory_of_hurst(hurst), process);
}

bool process_parse(struct node node, struct process *process)
{
    struct node season = node_member(&node, "seasonal");
    struct part plain = {.period = 1};
    struct part seasonal = {.period = 1};
    if (!read_part(&node, process_keys, &plain) || !read_part(&season, seasonal_keys, &seasonal))
        return false;
    *process = (struct process){.lanes = seasonal.fraction != 0 ? seasonal.period : 1,
                                .period = seasonal.period,
                                .sums = plain.sums,
                                .seasonal_sums = seasonal.sums};
    if (!arma_make(node.arena, product(node.arena, plain.ar, seasonal.ar),
                   product(node.arena, plain.ma, seasonal.ma), &process->filter))
        return node_fail(node_member(&season, "ar"),
                         "together, the two autoregressions are too near a unit root; shrink one");
    process->scale = 1 / sqrt(process->filter.variance);
    if (node_has(&node, "fgn"))
        return add_fgn(node_member(&node, "fgn"), plain.hurst, process);
    if (plain.fraction != 0 && seasonal.fraction != 0)
        return node_fail(node_member(&season, "d"),
                         "only one \"d\" may be fractional; make this or the other whole");
    double fraction = plain.fraction + seasonal.fraction;
    return fraction == 0 || add_memory(node, long_memory_of_difference(fraction), process);
}

/* The numbers are the noise's, then the filter's, then the sums, then each season's sums. */
static size_t noise_numbers(const struct process *process)
{
    return process->memory ? process->lanes * MEMORY_TERMS : 0;
}

size_t process_numbers(const struct process *process)
{
    return noise_numbers(process) + process->filter.count + process->sums +
           process->seasonal_sums * process->period;
}

static double step_stationary(const struct process *process, struct process_position *position,
                              double *numbers)
{
    if (++position->season == process->period)
        position->season = 0;
    double *lane = numbers + (process->lanes > 1 ? position->season * MEMORY_TERMS : 0);
    double noise = process->memory ? long_memory_step(process->memory, lane, &position->random)
                                   : random_normal(&position->random);
    return process->scale * arma_step(&process->filter, numbers + noise_numbers(process), noise);
}

void process_start(const struct process *process, struct process_position *position,
                   double *numbers)
{
    if (!process->memory)
        arma_start(&process->filter, numbers, &position->random);
    for (size_t i = 0; i < noise_numbers(process); i++)
        numbers[i] = random_normal(&position->random);
    for (size_t i = 0; i < process->warm_up; i++)
        step_stationary(process, position, numbers);
}

double process_step(const struct process *process, struct process_position *position,
                    double *numbers)
{
    double value = step_stationary(process, position, numbers);
    double *sums = numbers + noise_numbers(process) + process->filter.count;
    for (size_t i = 0; i < process->sums; i++)
        value = sums[i] += value;
    sums += process->sums + position->season * process->seasonal_sums;
    for (size_t i = 0; i < process->seasonal_sums; i++)
        value = sums[i] += value;
    return value;
}
