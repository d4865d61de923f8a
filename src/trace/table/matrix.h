/* Reads the columns of numbers in a text table. */
#pragma once

#include "trace/input.h"

struct data_matrix {
    size_t rows, columns;
    double *at; /* by rows */
    char **column_names;
    char **row_names; /* from the first column of text, or NULL */
    size_t *lines;    /* of the rows in the file */
};

/*
 * `wanted_columns` is names or numbers from 1, with commas between them. NULL takes every column of
 * numbers but an id. Takes over the input, and gives at least one row and one column.
 */
bool data_matrix_read(struct input *input, const char *name, const char *wanted_columns,
                      struct data_matrix *matrix, struct error *error);
void data_matrix_free(struct data_matrix *matrix);
