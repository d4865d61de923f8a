#include "report/text_fields.h"

#include "report/table.h"

#define MOST_COLUMNS 16

const char *field_text(const json_t *value, enum figure figure, struct phrase *room)
{
    if (json_is_string(value))
        return json_string_value(value);
    if (json_is_boolean(value) && figure == FIGURE_OUTCOME)
        return json_is_true(value) ? "PASS" : "FAIL";
    if (json_is_boolean(value))
        return json_is_true(value) ? "yes" : "no";
    if (!json_is_number(value))
        return "-";
    *room = figure_phrase(json_number_value(value), figure);
    return room->text;
}

static void print_captioned(const char *caption, struct table *table, FILE *out)
{
    if (table->count > 0)
        fprintf(out, "\n%s%s", caption ? caption : "", caption ? "\n" : "");
    table_print(table, out);
}

void text_facts(const char *caption, const json_t *object, const struct page_field *fields,
                FILE *out)
{
    struct table table = {.alignment = "lr"};
    struct phrase room;
    for (const struct page_field *field = fields; field->label; field++) {
        const json_t *value = figure_find(object, field->path);
        if (value)
            table_add_row(&table,
                          (const char *[]){field->label, field_text(value, field->figure, &room)});
    }
    print_captioned(caption, &table, out);
}

void text_table(const char *caption, const json_t *rows, const struct page_field *fields, FILE *out)
{
    char alignment[MOST_COLUMNS + 1] = "";
    const struct page_field *shown[MOST_COLUMNS];
    struct table table = {.alignment = alignment};
    struct phrase room;
    size_t columns = 0;
    for (const struct page_field *field = fields; field->label && columns < MOST_COLUMNS; field++) {
        if (!page_any_row_has(rows, field->path))
            continue;
        alignment[columns] =
            field->figure == FIGURE_TEXT || field->figure == FIGURE_OUTCOME ? 'l' : 'r';
        shown[columns++] = field;
        table_add(&table, field->label);
    }
    if (columns == 0)
        return;
    for (size_t row = 0; row < json_array_size(rows); row++)
        for (size_t i = 0; i < columns; i++)
            table_add(&table, field_text(figure_find(json_array_get(rows, row), shown[i]->path),
                                         shown[i]->figure, &room));
    print_captioned(caption, &table, out);
}
