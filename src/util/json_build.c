#include "util/json_build.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "util/memory.h"
#include "util/text.h"

json_t *json_figure(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_figures(const double *values, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_figure(values[i]));
    return list;
}

void json_set_figure(json_t *object, const char *key, double value)
{
    json_object_set_new(object, key, json_figure(value));
}

json_t *json_rounded(double value, int digits)
{
    char text[40];
    snprintf(text, sizeof text, "%.*g", digits, value);
    return json_figure(strtod(text, NULL));
}

json_t *json_printable(const char *text)
{
    char *copy = must_copy_text(text);
    text_make_printable(copy);
    json_t *string = json_string(copy);
    free(copy);
    return string;
}

void json_add_sentence(json_t *list, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    json_array_append_new(list, json_printable(text));
}
