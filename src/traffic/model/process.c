#include "traffic/model/process.h"

#include <math.h>
#include <stdlib.h>

#include "util/limits.h"
#include "util/variates.h"

/* Nearer than this to a whole number, `d` has no effect that a run could show. */
#define LEAST_FRACTION 1e-6

/* The plain or the seasonal half of a process. */
struct part {
    struct polynomial ar, ma;
    size_t sums;
    double fraction;
};

static bool read_polynomial(struct node node, double sign, size_t period, struct polynomial *result)
{
    if (node.json && !node_list(node, 0, LIMIT_LAG))
        return false;
    size_t count = json_array_size(node.json);
    if (count * period > LIMIT_LAG)
        return node_fail(node,
                         "it reaches back %zu slots, over the limit of %d; give fewer terms or a "
                         "shorter period",
                         count * period, LIMIT_LAG);
    double *coefficients = arena_allocate(node.arena, count * period + 1, sizeof *coefficients);
    coefficients[0] = 1;
    for (size_t i = 0; i < count; i++) {
        double value = 0;
        if (!node_quantity(node_item(&node, i), DIMENSION_NONE, -1e6, 1e6, &value))
            return false;
        coefficients[(i + 1) * period] = sign * value;
    }
    *result = (struct polynomial){coefficients, count * period};
    return true;
}

static bool read_part(const struct node *node, size_t period, struct part *part)
{
    double d = 0;
    struct arma trial;
    if (!read_polynomial(node_member(node, "ar"), -1, period, &part->ar) ||
        !read_polynomial(node_member(node, "ma"), 1, period, &part->ma) ||
        !node_quantity(node_member(node, "d"), DIMENSION_NONE, -0.5, 2, &d))
        return false;
    if (!arma_make(node->arena, part->ar, part->ma, &trial))
        return node_fail(node_member(node, "ar"),
                         "this autoregression is explosive or has a unit root, so it is not "
                         "stationary; shrink the coefficients, or use \"d\" for a unit root");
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

static bool read_fgn(const struct node *node, struct process *process)
{
    double hurst = 0.5;
    struct node key = node_member(node, "fgn");
    if (!node_either(node, "fgn", "ar") || !node_either(node, "fgn", "ma") ||
        !node_either(node, "fgn", "d") || !node_either(node, "fgn", "seasonal") ||
        !node_quantity(key, DIMENSION_NONE, 0, 1, &hurst))
        return false;
    if (fabs(hurst - 0.5) > 0.5 - LEAST_FRACTION)
        return node_fail(key, "a Hurst parameter lies between 0 and 1; give one such as 0.8");
    return fabs(hurst - 0.5) < LEAST_FRACTION ||
           add_memory(key, long_memory_of_hurst(hurst), process);
}

bool process_parse(struct node node, struct process *process)
{
    struct node season = node_member(&node, "seasonal");
    uint64_t period = 1;
    struct part plain;
    struct part seasonal;
    if (node.json && !node_keys(node, "ar ma d", "seasonal fgn"))
        return false;
    if (season.json &&
        (!node_keys(season, "ar ma d", "period") || !node_require(&season, "period") ||
         !node_whole(node_member(&season, "period"), 1, LIMIT_LAG, &period)))
        return false;
    if (!read_part(&node, 1, &plain) || !read_part(&season, period, &seasonal))
        return false;
    *process = (struct process){.lanes = seasonal.fraction != 0 ? period : 1,
                                .period = period,
                                .sums = plain.sums,
                                .seasonal_sums = seasonal.sums};
    if (!arma_make(node.arena, product(node.arena, plain.ar, seasonal.ar),
                   product(node.arena, plain.ma, seasonal.ma), &process->filter))
        return node_fail(node_member(&season, "ar"),
                         "together, the two autoregressions are too near a unit root; shrink one");
    process->scale = 1 / sqrt(process->filter.variance);
    if (node_has(&node, "fgn"))
        return read_fgn(&node, process);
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
