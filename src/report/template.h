/*
 * Sentences and tables for a terminal, filled in from a report.
 *
 * A field is `path`, `path:unit` or either with `|text`, which is shown in place of "-" where the
 * member is absent or null. Without a unit, a number is a count. The units are `s`, `%`, a number
 * of significant digits, `text` for a column that is aligned left, and any that takes a prefix,
 * such as `pps`.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#define TEMPLATE_MAX_ROWS 50

/* Fields stand in braces: "Sent {packets} in {elapsed:s}". */
void template_print(FILE *out, const json_t *object, const char *template);

/* The same, but only if the first field is a number above 0 or a text that is not empty. */
void template_print_nonzero(FILE *out, const json_t *object, const char *template);

/*
 * Columns are given as "SOURCE=name:text,RATE=pps:pps". It shows up to `max` of `rows`, which may
 * be a list of flows, and says how many of `total` are left.
 */
void template_print_rows(FILE *out, const json_t *rows, size_t max, size_t total,
                         const char *columns);

/* The first rows, after an empty line and any title. Without rows, it prints nothing. */
void template_print_table(FILE *out, const char *title, const json_t *rows, const char *columns);
