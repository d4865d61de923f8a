#include "study/fit/markov/coded_gaps.h"

#include <math.h>
#include <stdlib.h>

#include "util/memory.h"

/* Ties count as this, which any queue feels as a tie. The classes are about 1% wide. */
#define LEAST_GAP 1e-5
#define CODES_PER_DECADE 190

uint16_t gap_code(double gap)
{
    return (uint16_t)fmin(CODES_PER_DECADE * log10(fmax(gap / LEAST_GAP, 1)), GAP_CODES - 1);
}

struct coded_gaps *coded_gaps_make(struct sample gaps)
{
    struct coded_gaps *coded = must_allocate(1, sizeof *coded);
    double mean = sample_mean(gaps), counts[GAP_CODES] = {0};
    coded->codes = must_allocate(gaps.count, sizeof *coded->codes);
    coded->count = gaps.count;
    for (size_t i = 0; i < gaps.count; i++) {
        uint16_t code = coded->codes[i] = gap_code(gaps.at[i] / mean);
        coded->values[code] += gaps.at[i] / mean;
        counts[code]++;
    }
    for (size_t code = 0; code < GAP_CODES; code++)
        coded->values[code] = fmax(coded->values[code] / fmax(counts[code], 1), LEAST_GAP);
    return coded;
}

void coded_gaps_free(struct coded_gaps *coded)
{
    free(coded->codes);
    free(coded);
}
