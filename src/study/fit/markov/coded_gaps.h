/* Gaps in narrow classes, so that EM works out a density for each class and not for each gap. */
#pragma once

#include <stdint.h>

#include "study/stats/sample.h"

#define GAP_CODES 2048

struct coded_gaps {
    uint16_t *codes; /* they rise with the gaps */
    size_t count;
    double values[GAP_CODES]; /* the mean of each class, in mean gaps; never 0 */
};

/* The caller frees it with coded_gaps_free(). */
struct coded_gaps *coded_gaps_make(struct sample gaps);
void coded_gaps_free(struct coded_gaps *coded);

/* Of a gap in mean gaps. */
uint16_t gap_code(double gap);
