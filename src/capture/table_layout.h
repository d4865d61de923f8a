/* Tells a table's titles, header and totals from its rows. */
#pragma once

#include "capture/table.h"

/* Finds the separator and the columns, and passes all that comes before the first row. */
bool table_lay_out(struct table *table, enum pairs pairs);

/* Whether the first cell that is filled says "Total" or the like. */
bool cells_are_summary(const struct cells *cells);

/* Whether every column of numbers or dates has one in these cells. */
bool table_fits(const struct table *table, const struct cells *cells);

/* A row of dashes, or a code fence. */
bool line_is_rule(const char *text);

/* The runs of three or more letters. */
size_t line_count_words(const char *text);

void table_warn_skipped(const struct table *table, const struct line *line, const char *what);

/* Explains why the lines ended early, or had no row. */
bool table_fail_unread(struct table *table);
