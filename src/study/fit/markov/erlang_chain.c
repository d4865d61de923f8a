#include "study/fit/markov/erlang_chain.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/stats/sample.h"
#include "traffic/model/square.h"

#define CELLS (MOST_BRANCHES * MOST_BRANCHES)

size_t erlang_chain_states(const struct erlang_chain *chain)
{
    size_t states = 0;
    for (size_t i = 0; i < chain->branches; i++)
        states += chain->stages[i];
    return states;
}

void erlang_chain_normalise(struct erlang_chain *chain)
{
    size_t count = chain->branches;
    for (size_t i = 0; i < count; i++)
        normalise(chain->next + i * count, count);
    square_stationary(count, chain->next, chain->shares);
    double mean = row_times_column(count, chain->shares, chain->means);
    for (size_t i = 0; i < count; i++)
        chain->means[i] /= mean;
}

bool erlang_chain_to_map(const struct erlang_chain *chain, struct map_process *map)
{
    size_t order = erlang_chain_states(chain), state = 0;
    double *d0 = square_make(order), *d1 = square_make(order);
    for (size_t i = 0; i < chain->branches; i++, state++) {
        double rate = (double)chain->stages[i] / chain->means[i];
        for (size_t stage = 1; stage < chain->stages[i]; stage++, state++)
            d0[state * order + state + 1] = rate;
        for (size_t j = 0, first = 0; j < chain->branches; first += chain->stages[j++])
            d1[state * order + first] = rate * chain->next[i * chain->branches + j];
    }
    bool is_made = map_process_make(map, order, d0, d1);
    free(d0);
    free(d1);
    return is_made;
}

double erlang_chain_weigh(const struct erlang_chain *chain, const struct queue_gradient *gradient)
{
    size_t order = erlang_chain_states(chain), state = 0;
    double sum = 0;
    for (size_t i = 0; i < chain->branches; i++) {
        double rate = (double)chain->stages[i] / chain->means[i];
        for (size_t left = chain->stages[i]; left-- > 0; state++) {
            const double *diagonal = gradient->d0 + state * order + state;
            sum += rate * ((left ? diagonal[1] : 0) - diagonal[0]) +
                   gradient->shares[state] * chain->shares[i] / rate;
        }
        for (size_t j = 0, first = 0; j < chain->branches; first += chain->stages[j++])
            sum += gradient->d1[(state - 1) * order + first] * rate *
                   chain->next[i * chain->branches + j];
    }
    return sum;
}

double erlang_chain_moment(const struct erlang_chain *chain, int power)
{
    double moment = 0;
    for (size_t i = 0; i < chain->branches; i++) {
        double part = chain->shares[i], stages = (double)chain->stages[i];
        for (int k = 0; k < power; k++)
            part *= chain->means[i] * (stages + k) / stages;
        moment += part;
    }
    return moment;
}

double erlang_chain_survival(const struct erlang_chain *chain, double gap)
{
    double survival = 0;
    for (size_t i = 0; i < chain->branches; i++) {
        double expected = gap * (double)chain->stages[i] / chain->means[i];
        double term = chain->shares[i] * exp(-expected);
        for (size_t passed = 1; passed <= chain->stages[i]; passed++) {
            survival += term;
            term *= expected / (double)passed;
        }
    }
    return survival;
}

/* The covariance at lag k is `row` times the k'th power of `next` times `column`. */
static void centre(const struct erlang_chain *chain, double *row, double *column)
{
    for (size_t i = 0; i < chain->branches; i++) {
        column[i] = chain->means[i] - 1;
        row[i] = chain->shares[i] * column[i];
    }
}

void erlang_chain_correlations(const struct erlang_chain *chain, const size_t *lags, size_t count,
                               double *correlations)
{
    size_t order = chain->branches, known = 1;
    double powers[20][CELLS], row[MOST_BRANCHES], column[MOST_BRANCHES], moved[MOST_BRANCHES];
    double variance = erlang_chain_moment(chain, 2) - 1;
    centre(chain, row, column);
    memcpy(powers[0], chain->next, order * order * sizeof(double));
    for (size_t i = 0; i < count; i++) {
        for (size_t steps = lags[i] - (i ? lags[i - 1] : 0), bit = 0; steps; steps /= 2, bit++) {
            if (bit == known)
                square_multiply(order, powers[bit - 1], powers[bit - 1], powers[known++]);
            if (steps % 2 == 0)
                continue;
            square_times_column(order, powers[bit], column, moved);
            memcpy(column, moved, order * sizeof *column);
        }
        correlations[i] = row_times_column(order, row, column) / variance;
    }
}

/* For n gaps, `plain` sums the powers below n times the column, and `tapered` weighs the k'th by
 * n - k. Both double with n. */
void erlang_chain_sum_variances(const struct erlang_chain *chain, size_t count, double *variances)
{
    size_t order = chain->branches;
    double power[CELLS], squared[CELLS], row[MOST_BRANCHES], plain[MOST_BRANCHES];
    double tapered[MOST_BRANCHES], later_plain[MOST_BRANCHES], later_tapered[MOST_BRANCHES];
    centre(chain, row, plain);
    memcpy(tapered, plain, order * sizeof *plain);
    memcpy(power, chain->next, order * order * sizeof *power);
    double at_lag_0 = erlang_chain_moment(chain, 2) - 1 - 2 * row_times_column(order, row, plain);
    for (size_t i = 0; i < count; i++) {
        double half = ldexp(1, (int)i);
        square_times_column(order, power, plain, later_plain);
        square_times_column(order, power, tapered, later_tapered);
        for (size_t j = 0; j < order; j++) {
            tapered[j] += half * plain[j] + later_tapered[j];
            plain[j] += later_plain[j];
        }
        variances[i] = at_lag_0 + row_times_column(order, row, tapered) / half;
        square_multiply(order, power, power, squared);
        memcpy(power, squared, order * order * sizeof *power);
    }
}
