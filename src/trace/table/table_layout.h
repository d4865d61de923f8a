/* Tells a table's titles and header from its rows. */
#pragma once

#include "trace/table/table.h"

/* Finds the separator and the columns, and passes all that comes before the first row. */
bool table_lay_out(struct text_table *table, enum pairs pairs);

void table_warn_skipped(const struct text_table *table, const struct line *line, const char *what);

/* Explains why the lines ended early, or had no row. */
bool table_fail_unread(struct text_table *table);
