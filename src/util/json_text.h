/*
 * Compact JSON text. A tree costs about a kilobyte for each small object, so a list of very many
 * is better written as it is made, and carried in the tree as ready text.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Zeroed, it is empty. The caller frees `bytes`, which does not end in NUL. */
struct json_text {
    char *bytes;
    size_t length, capacity;
};

void json_text_add(struct json_text *text, const char *bytes, size_t length);

/* Numbers keep every bit, in 15 digits where that is enough. */
void json_text_write_line(struct json_text *text, const json_t *value, bool is_spaced);
void json_text_write_key(struct json_text *text, const char *key, bool is_spaced);
#define json_text_write(text, value) json_text_write_line(text, value, false)

/* Adds an item to a list that is being written, and releases it. */
void json_text_add_item(struct json_text *list, json_t *item);

/* Ends the list, and gives a value that json_text_write(), and nothing else, writes as that list.
 */
json_t *json_text_end_list(struct json_text *list);
