/* The input is a line of the columns that are wanted, which may be empty, and then a text table. */
#include <math.h>
#include <stdlib.h>

#include "fuzz.h"
#include "trace/table/matrix.h"
#include "trace/trace.h"
#include "util/text.h"

static void read_trace(struct bytes table, const struct trace_choice *choice)
{
    struct error error;
    struct input input;
    struct trace trace;
    input_open(&input, file_of(table), -1);
    if (!trace_read(&input, "input", choice, &trace, &error)) {
        require_clear_error(&error);
        return;
    }
    REQUIRE(trace.count > 0 && trace.columns != COLUMNS_UNKNOWN);
    for (size_t i = 0; i < trace.count; i++) {
        if (trace.columns == COLUMNS_VALUE)
            REQUIRE(isfinite(trace.rows[i].value));
        else
            REQUIRE(trace.rows[i].number >= (i ? trace.rows[i - 1].number : 0));
    }
    trace_free(&trace);
}

static void read_matrix(struct bytes table, const char *wanted)
{
    struct error error;
    struct input input;
    struct data_matrix matrix;
    input_open(&input, file_of(table), -1);
    if (!data_matrix_read(&input, "input", wanted, &matrix, &error)) {
        require_clear_error(&error);
        return;
    }
    REQUIRE(matrix.rows > 0 && matrix.columns > 0);
    for (size_t i = 0; i < matrix.rows * matrix.columns; i++)
        REQUIRE(isfinite(matrix.at[i]));
    for (size_t i = 0; i < matrix.columns; i++)
        REQUIRE(text_is_printable(matrix.column_names[i]));
    for (size_t i = 0; i < matrix.rows; i++) {
        REQUIRE(matrix.lines[i] > (i ? matrix.lines[i - 1] : 0));
        REQUIRE(!matrix.row_names || text_is_printable(matrix.row_names[i]));
    }
    data_matrix_free(&matrix);
}

void fuzz_table(struct bytes input)
{
    char *wanted = text_of(take_line(&input));
    int columns = words_find(TRACE_COLUMN_WORDS, wanted);
    struct trace_choice choice = {
        .columns = columns < 0 ? COLUMNS_UNKNOWN : (enum trace_columns)columns,
        .from = input.count % 4 == 0 ? MILLISECOND : 0,
        .needs_times = input.count % 3 == 0,
    };
    read_trace(input, &choice);
    read_matrix(input, *wanted && columns < 0 ? wanted : NULL);
    free(wanted);
}
