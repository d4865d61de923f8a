/* Finds a trace's columns in a table. */
#pragma once

#include "trace/table/table.h"
#include "trace/trace.h"

struct trace_layout {
    enum role role; /* of the numbers, or ROLE_NONE where the rows must tell */
    size_t number_at;
    size_t clock_at, size_at; /* a time of day beside a date, and the sizes; or NO_COLUMN */
    struct unit_size unit;    /* of numbers that have none */
    bool is_export;           /* from Wireshark or tshark */
};

bool trace_lay_out(struct text_table *table, const struct trace_choice *choice,
                   struct trace_layout *layout);
