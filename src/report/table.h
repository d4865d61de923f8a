/* Aligned columns of text for a terminal. */
#pragma once

#include <stdio.h>

/* Start from {.alignment = "llrr"}, with a letter for each column. */
struct table {
    const char *alignment;
    char **cells;
    size_t count, capacity;
};

/* Cells fill the rows from left to right. */
void table_add(struct table *table, const char *cell);
void table_add_row(struct table *table, const char *const *cells);

/* Also frees it. */
void table_print(struct table *table, FILE *out);
