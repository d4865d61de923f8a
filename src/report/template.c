#include "report/template.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "measure/flow_list.h"
#include "report/figure.h"
#include "report/table.h"
#include "util/memory.h"
#include "util/text.h"

#define MAX_COLUMNS 16

struct field {
    char path[32], unit[8], otherwise[16];
};

/* Copies up to the first of `ends`, and returns where that is. */
static const char *copy_until(const char *at, const char *ends, char *text, size_t capacity)
{
    size_t length = strcspn(at, ends);
    assert(length < capacity);
    snprintf(text, capacity, "%.*s", (int)length, at);
    return at + length;
}

static const char *parse_field(const char *at, struct field *field)
{
    *field = (struct field){.otherwise = "-"};
    at = copy_until(at, ":|,}", field->path, sizeof field->path);
    if (*at == ':')
        at = copy_until(at + 1, "|,}", field->unit, sizeof field->unit);
    if (*at == '|')
        at = copy_until(at + 1, ",}", field->otherwise, sizeof field->otherwise);
    return at + (*at != '\0');
}

/* The text is borrowed or in `room`. */
static const char *format_field(const struct field *field, const json_t *object,
                                struct phrase *room)
{
    const json_t *value = figure_find(object, field->path);
    double number = json_number_value(value);
    const char *unit = field->unit;
    if (!json_is_number(value))
        return json_is_string(value) ? json_string_value(value) : field->otherwise;
    if (*unit == '%')
        snprintf(room->text, sizeof room->text, "%.3g%%", 100 * number);
    else if (isdigit((unsigned char)*unit))
        snprintf(room->text, sizeof room->text, "%.*g", (int)strtol(unit, NULL, 10), number);
    else if (*unit)
        *room = strcmp(unit, "s") == 0 ? phrase_time(number) : phrase_scaled(number, unit);
    else if (json_integer_value(value) > 0) /* a double would round the largest */
        *room = phrase_count((uint64_t)json_integer_value(value));
    else
        *room = figure_phrase(number, FIGURE_COUNT);
    return room->text;
}

/* Prints the word after a count of 1 in the singular, and returns what is left. */
static const char *print_singular(FILE *out, const char *rest)
{
    static const char *const words[][2] = {
        {" were", " was"},         {" are ", " is "},           {" have ", " has "},
        {" lack ", " lacks "},     {" packets", " packet"},     {" connections", " connection"},
        {" requests", " request"}, {" responses", " response"}, {" duplicates", " duplicate"},
        {" replies", " reply"},    {" copies", " copy"},        {" segments", " segment"},
        {" frames", " frame"},     {" attempts", " attempt"}};
    for (size_t i = 0; i < LENGTH(words); i++) {
        if (strncmp(rest, words[i][0], strlen(words[i][0])) == 0) {
            fputs(words[i][1], out);
            return rest + strlen(words[i][0]);
        }
    }
    return rest;
}

void template_print(FILE *out, const json_t *object, const char *template)
{
    for (const char *brace; (brace = strchr(template, '{'));) {
        struct field field;
        fprintf(out, "%.*s", (int)(brace - template), template);
        template = parse_field(brace + 1, &field);
        char *text = must_copy_text(format_field(&field, object, &(struct phrase){""}));
        text_make_printable(text);
        fputs(text, out);
        template = strcmp(text, "1") == 0 ? print_singular(out, template) : template;
        free(text);
    }
    fputs(template, out);
}

void template_print_nonzero(FILE *out, const json_t *object, const char *template)
{
    struct field first;
    parse_field(strchr(template, '{') + 1, &first);
    const json_t *value = figure_find(object, first.path);
    if (json_number_value(value) > 0 || json_string_length(value) > 0)
        template_print(out, object, template);
}

struct listing {
    struct table table;
    struct field fields[MAX_COLUMNS];
    size_t rows, max;
};

static bool add_row(json_t *row, void *context)
{
    struct listing *listing = context;
    for (size_t i = 0; listing->table.alignment[i]; i++)
        table_add(&listing->table, format_field(&listing->fields[i], row, &(struct phrase){""}));
    return ++listing->rows < listing->max;
}

void template_print_rows(FILE *out, const json_t *rows, size_t max, size_t total,
                         const char *columns)
{
    char alignment[MAX_COLUMNS + 1] = "";
    struct listing listing = {.table.alignment = alignment, .max = max};
    for (size_t i = 0; *columns; i++) {
        char heading[32];
        assert(i < MAX_COLUMNS);
        columns = copy_until(columns, "=", heading, sizeof heading);
        columns = parse_field(columns + 1, &listing.fields[i]);
        alignment[i] = strcmp(listing.fields[i].unit, "text") == 0 ? 'l' : 'r';
        table_add(&listing.table, heading);
    }
    flow_list_visit(rows, add_row, &listing);
    table_print(&listing.table, out);
    if (total > listing.rows)
        fprintf(out, "... and %s more, which --json lists\n",
                phrase_count(total - listing.rows).text);
}

void template_print_table(FILE *out, const char *title, const json_t *rows, const char *columns)
{
    if (json_array_size(rows) == 0)
        return;
    fprintf(out, "\n%s%s", title, *title ? "\n" : "");
    template_print_rows(out, rows, TEMPLATE_MAX_ROWS, flow_list_size(rows), columns);
}
