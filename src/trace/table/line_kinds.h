/* Signs that a table's line is a row, or something else. */
#pragma once

#include "trace/table/table.h"

/* Whether the row is labelled as a spreadsheet's total is. Nothing else tells it from a named row.
 */
bool cells_are_total(const struct text_row *cells);

/* Whether the row starts with a word in a column of numbers or dates, as "Median,554" does. */
bool table_has_label(const struct text_table *table, const struct text_row *cells);

/* Whether every column of numbers or dates has one in these cells. */
bool table_fits(const struct text_table *table, const struct text_row *cells);

/* A row of dashes. */
bool line_is_rule(const char *text);

/* The runs of three or more letters. */
size_t line_count_words(const char *text);

/* Headings such as ",0,1,2" and "country,2020,2021". */
bool cells_are_numbered(const struct text_row *cells);

bool cells_are_units(const struct text_row *cells);

/* A number gone wrong, such as 1O, <5 or one in full-width digits. */
bool text_is_mistyped(const char *text);
