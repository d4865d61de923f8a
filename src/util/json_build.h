/* Builds the JSON of a report, which cannot hold NAN or an infinity. */
#pragma once

#include <jansson.h>

#include "util/compiler.h"

/* null for what is not finite. */
json_t *json_figure(double value);
json_t *json_figures(const double *values, size_t count);
void json_set_figure(json_t *object, const char *key, double value);

static inline double json_number_at(const json_t *list, size_t index)
{
    return json_number_value(json_array_get(list, index));
}

/* To this many significant digits, for what people will read or edit. */
json_t *json_rounded(double value, int digits);

/* A name that came from outside, such as a file's, after text_make_printable(). */
json_t *json_printable(const char *text);

/* Adds a sentence to a list of them, such as a report's `notes`. */
void json_add_sentence(json_t *list, const char *format, ...) PRINTF_LIKE(2, 3);
