#include "util/json_text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

/* Ready text is a string that starts with NUL, which no string that was read can. */
static const char list_opening[] = {'\0', '['};

void json_text_add(struct json_text *text, const char *bytes, size_t length)
{
    if (length == 0)
        return;
    text->bytes = must_reserve(text->bytes, &text->capacity, text->length + length + 256, 1);
    memcpy(text->bytes + text->length, bytes, length);
    text->length += length;
}

static void add_word(struct json_text *text, const char *word)
{
    json_text_add(text, word, strlen(word));
}

static void write_string(struct json_text *text, const char *string)
{
    add_word(text, "\"");
    while (*string) {
        size_t plain = 0;
        while ((unsigned char)string[plain] >= ' ' && string[plain] != '"' && string[plain] != '\\')
            plain++;
        json_text_add(text, string, plain);
        string += plain;
        if (*string) {
            char escape[8];
            snprintf(escape, sizeof escape, *string < ' ' ? "\\u%04x" : "\\%c", *string);
            add_word(text, escape);
            string++;
        }
    }
    add_word(text, "\"");
}

static void write_number(struct json_text *text, const json_t *value)
{
    char digits[40];
    if (json_is_integer(value)) {
        snprintf(digits, sizeof digits, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
        add_word(text, digits);
        return;
    }
    snprintf(digits, sizeof digits, "%.15g", json_real_value(value));
    if (strtod(digits, NULL) != json_real_value(value))
        snprintf(digits, sizeof digits, "%.17g", json_real_value(value));
    add_word(text, digits);
    add_word(text, strpbrk(digits, ".e") ? "" : ".0");
}

void json_text_write_key(struct json_text *text, const char *key, bool is_spaced)
{
    write_string(text, key);
    add_word(text, is_spaced ? ": " : ":");
}

void json_text_write_line(struct json_text *text, const json_t *value, bool is_spaced)
{
    const char *key, *separator = "", *comma = is_spaced ? ", " : ",";
    json_t *member;
    if (json_is_object(value)) {
        add_word(text, "{");
        json_object_foreach ((json_t *)value, key, member) {
            add_word(text, separator);
            json_text_write_key(text, key, is_spaced);
            json_text_write_line(text, member, is_spaced);
            separator = comma;
        }
        add_word(text, "}");
    } else if (json_is_array(value)) {
        add_word(text, "[");
        for (size_t i = 0; i < json_array_size(value); i++) {
            add_word(text, i ? comma : "");
            json_text_write_line(text, json_array_get(value, i), is_spaced);
        }
        add_word(text, "]");
    } else if (json_is_number(value)) {
        write_number(text, value);
    } else if (!json_is_string(value)) {
        add_word(text, json_is_true(value) ? "true" : json_is_false(value) ? "false" : "null");
    } else if (json_string_length(value) > 0 && !*json_string_value(value)) {
        json_text_add(text, json_string_value(value) + 1, json_string_length(value) - 1);
    } else {
        write_string(text, json_string_value(value));
    }
}

void json_text_add_item(struct json_text *list, json_t *item)
{
    bool is_first = list->length == 0;
    json_text_add(list, is_first ? list_opening : ",", is_first ? sizeof list_opening : 1);
    json_text_write(list, item);
    json_decref(item);
}

json_t *json_text_end_list(struct json_text *list)
{
    if (list->length == 0)
        return json_array();
    add_word(list, "]");
    json_t *ready = json_stringn_nocheck(list->bytes, list->length);
    free(list->bytes);
    *list = (struct json_text){0};
    return ready;
}
