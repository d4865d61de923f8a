/* What one cell of a table holds. */
#pragma once

#include "trace/table/date.h"
#include "util/units.h"

/* A unit is `times` * 10^`exponent` seconds, bytes or ones. */
struct unit_size {
    enum dimension dimension;
    int exponent;
    uint64_t times; /* 0 where there is no unit */
};

struct decimal {
    int128 digits;
    int exponent;
    struct unit_size unit;
};

/* The two ways to write a number, and the two ways to write a date with slashes. */
enum style {
    STYLE_NONE,
    STYLE_POINT,
    STYLE_COMMA,
    STYLE_DAY_FIRST,
    STYLE_MONTH_FIRST
};

struct text_cell {
    enum {
        CELL_MISSING, /* empty, or a mark such as n/a */
        CELL_TEXT,
        CELL_NUMBER,
        CELL_DATE
    } kind;
    enum style style;  /* in which it was read */
    bool is_ambiguous; /* 1,234 and 01/02/2024 can be read in the other one too */
    struct decimal number;
    struct date date;
};

void cell_read(const char *text, struct text_cell *cell);

/* Gives an ambiguous cell the meaning that it has in the style. */
void cell_resolve(struct text_cell *cell, enum style style);

bool cell_unit(const char *text, struct unit_size *unit);

static inline bool cell_has_value(const struct text_cell *cell)
{
    return cell->kind == CELL_NUMBER || cell->kind == CELL_DATE;
}

/* These apply the unit, and are false for a number that is too large. */
bool decimal_to_exact(const struct decimal *decimal, exact *number);
bool decimal_to_double(const struct decimal *decimal, double *number);
