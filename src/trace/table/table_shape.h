/* What a table's first rows show: the separator, the width and what each column holds. */
#pragma once

#include "trace/table/table.h"

#define SAMPLE_LINES 400

/* From the lines to come, of which the first may be titles. False where none has a number. */
bool table_guess_shape(struct text_table *table);

/* Fills the columns' profiles from the lines to come, and returns the usual number of cells. */
size_t table_profile(struct text_table *table, size_t from);

enum commas {
    COMMAS_PART,
    COMMAS_ARE_UNCLEAR,
    COMMAS_ARE_UNEVEN,  /* unclear too, but no program writes decimals as 1,50 and 2,125 */
    COMMAS_RARELY_JOIN, /* as in 1.250,64 and 12:00:00,64, unless a heading names a quantity */
    COMMAS_MAY_JOIN,    /* they part, unless the header has one name */
    COMMAS_JOIN
};

/* Whether the lines to come are each one number, such as 0,25, or two. */
enum commas table_judge_commas(struct text_table *table, size_t from);
