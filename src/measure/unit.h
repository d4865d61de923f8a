/* What a figure counts or measures, which decides how it is worded. */
#pragma once

enum figure {
    FIGURE_TEXT,
    FIGURE_OUTCOME, /* true for a pass */
    FIGURE_NUMBER,
    FIGURE_COUNT,
    FIGURE_TIME,
    FIGURE_FRACTION,
    FIGURE_PERCENT,
    FIGURE_PPS,
    FIGURE_CPS,
    FIGURE_BPS,
    FIGURE_BYTES
};
