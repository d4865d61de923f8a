#include "util/json_readable.h"

#include <string.h>

#define LINE_WIDTH 100
#define INDENT 2

struct layout {
    struct json_text *text;
    size_t line_start;
};

static void add(struct layout *layout, const char *word)
{
    json_text_add(layout->text, word, strlen(word));
}

static void break_line(struct layout *layout, size_t depth)
{
    add(layout, "\n");
    layout->line_start = layout->text->length;
    for (size_t i = 0; i < depth * INDENT; i++)
        add(layout, " ");
}

static bool is_list_of_numbers(const json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!json_is_number(json_array_get(value, i)))
            return false;
    return json_is_array(value);
}

static bool holds_matrix(const json_t *value)
{
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)value, key, member)
        if (holds_matrix(member))
            return true;
    for (size_t i = 0; i < json_array_size(value); i++)
        if (is_list_of_numbers(json_array_get(value, i)) || holds_matrix(json_array_get(value, i)))
            return true;
    return false;
}

/* Takes the text back, and is false, if it passes the line's end. */
static bool try_flat(struct layout *layout, const char *before, const json_t *value)
{
    size_t start = layout->text->length;
    add(layout, before);
    json_text_write_line(layout->text, value, true);
    if (layout->text->length - layout->line_start < LINE_WIDTH)
        return true;
    layout->text->length = start;
    return false;
}

static void write_value(struct layout *layout, const json_t *value, size_t depth);

static void write_list(struct layout *layout, const json_t *list, size_t depth)
{
    bool fills_lines = is_list_of_numbers(list);
    add(layout, "[");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        add(layout, i ? "," : "");
        if (i && fills_lines && try_flat(layout, " ", item))
            continue;
        break_line(layout, depth + 1);
        if (is_list_of_numbers(item))
            json_text_write_line(layout->text, item, true);
        else
            write_value(layout, item, depth + 1);
    }
    break_line(layout, depth);
    add(layout, "]");
}

static void write_object(struct layout *layout, const json_t *object, size_t depth)
{
    const char *key, *separator = "";
    json_t *member;
    add(layout, "{");
    json_object_foreach ((json_t *)object, key, member) {
        add(layout, separator);
        break_line(layout, depth + 1);
        json_text_write_key(layout->text, key, true);
        write_value(layout, member, depth + 1);
        separator = ",";
    }
    break_line(layout, depth);
    add(layout, "}");
}

static void write_value(struct layout *layout, const json_t *value, size_t depth)
{
    if (depth > 1 && !holds_matrix(value) && try_flat(layout, "", value))
        return;
    if (json_is_array(value))
        write_list(layout, value, depth);
    else if (json_is_object(value))
        write_object(layout, value, depth);
    else
        json_text_write_line(layout->text, value, true);
}

void json_write_readable(struct json_text *text, const json_t *value)
{
    struct layout layout = {text, text->length};
    write_value(&layout, value, 0);
    add(&layout, "\n");
}
