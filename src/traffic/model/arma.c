#include "traffic/model/arma.h"

#include <math.h>
#include <string.h>

#include "util/variates.h"

/* Rounding must not let a unit root pass for a stable one. */
#define MOST_REFLECTION (1 - 1e-10)

static double *padded(struct arena *arena, struct polynomial polynomial, size_t count)
{
    double *copy = arena_allocate(arena, count, sizeof *copy);
    memcpy(copy, polynomial.coefficients, (polynomial.degree + 1) * sizeof *copy);
    return copy;
}

/* Levinson's recursion, run backwards. */
bool arma_make(struct arena *arena, struct polynomial ar, struct polynomial ma, struct arma *arma)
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

void arma_start(const struct arma *arma, double *state, struct random *random)
{
    for (size_t m = 0; m < arma->count; m++)
        state[m] = arma->stages[m].stddev * random_normal(random);
}

double arma_step(const struct arma *arma, double *state, double input)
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

size_t arma_response(const struct arma *arma, struct arena *arena, double *response, size_t most)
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
