#include "config/node.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "util/limits.h"
#include "util/text.h"

static void append_path(const struct node *node, struct error *error)
{
    if (!node->parent)
        return;
    append_path(node->parent, error);
    if (!node->key) {
        text_append(error->place, sizeof error->place, "[%zu]", node->index);
        text_append(error->pointer, sizeof error->pointer, "/%zu", node->index);
        return;
    }
    text_append(error->place, sizeof error->place, "%s%.60s", *error->place ? "." : "", node->key);
    text_append(error->pointer, sizeof error->pointer, "/");
    for (size_t i = 0; node->key[i] && i < sizeof error->pointer; i++) {
        char c = node->key[i];
        text_append(error->pointer, sizeof error->pointer,
                    c == '~'   ? "%c0"
                    : c == '/' ? "~1"
                               : "%c",
                    c);
    }
}

void node_locate_error(struct node node)
{
    node.error->place[0] = '\0';
    node.error->pointer[0] = '\0';
    append_path(&node, node.error);
    text_make_printable(node.error->place);
    text_make_printable(node.error->pointer);
}

static bool wrong_type(struct node node, const char *wanted)
{
    static const char *const types[] = {
        [JSON_OBJECT] = "an object", [JSON_ARRAY] = "a list",  [JSON_STRING] = "text",
        [JSON_INTEGER] = "a number", [JSON_REAL] = "a number", [JSON_TRUE] = "true",
        [JSON_FALSE] = "false",      [JSON_NULL] = "null",
    };
    return node_fail(node, "must be %s, not %s", wanted,
                     node.json ? types[json_typeof(node.json)] : "left out");
}

bool node_keys(struct node node, const char *keys, const char *more_keys)
{
    if (!json_is_object(node.json))
        return wrong_type(node, "an object in { }");
    const char *key;
    json_t *value;
    json_object_foreach (node.json, key, value) {
        if (words_find(keys, key) >= 0 || words_find(more_keys, key) >= 0)
            continue;
        char known[512];
        char advice[600];
        snprintf(known, sizeof known, "%s%s%s", keys, *keys && *more_keys ? " " : "", more_keys);
        words_suggest(known, key, advice, sizeof advice);
        return node_fail(node_member(&node, key), "unknown key \"%.60s\"; %s", key, advice);
    }
    return true;
}

bool node_require(const struct node *object, const char *keys)
{
    if (!json_is_object(object->json))
        return wrong_type(*object, "an object in { }");
    while (*keys) {
        size_t length = strcspn(keys, " ");
        if (!json_object_getn(object->json, keys, length))
            return node_fail(*object, "\"%.*s\" is missing; add it", (int)length, keys);
        keys += length + (keys[length] == ' ');
    }
    return true;
}

bool node_either(const struct node *object, const char *key, const char *other)
{
    if (node_has(object, key) && node_has(object, other))
        return node_fail(node_member(object, other),
                         "\"%s\" and \"%s\" do not go together; remove one", key, other);
    return true;
}

bool node_refuse(const struct node *object, const char *keys, const char *reason)
{
    for (void *at = json_object_iter(object->json); at;
         at = json_object_iter_next(object->json, at))
        if (words_find(keys, json_object_iter_key(at)) >= 0)
            return node_fail(node_member(object, json_object_iter_key(at)), "%s", reason);
    return true;
}

bool node_list(struct node node, size_t least, size_t most)
{
    if (!json_is_array(node.json))
        return wrong_type(node, "a list in [ ]");
    size_t size = json_array_size(node.json);
    if (size < least || size > most)
        return node_fail(node, "has %zu item%s; give %s %zu", size, size == 1 ? "" : "s",
                         least == most  ? "exactly"
                         : size < least ? "at least"
                                        : "at most",
                         size < least ? least : most);
    return true;
}

bool node_has_room(struct node node)
{
    return !memory_is_running_out() ||
           node_fail(node, "the scenario's tables and files up to here fill the free memory; make "
                           "them smaller, or use \"count\" for sources that are alike");
}

bool node_flag(struct node node, bool *value)
{
    if (!node.json)
        return true;
    if (!json_is_boolean(node.json))
        return wrong_type(node, "true or false, without quotes");
    *value = json_is_true(node.json);
    return true;
}

bool node_text(struct node node, const char **value)
{
    if (!node.json)
        return true;
    if (!json_is_string(node.json))
        return wrong_type(node, "text in quotes");
    if (json_string_length(node.json) == 0)
        return node_fail(node, "is empty; give it a value or leave it out");
    *value = json_string_value(node.json);
    return true;
}

bool node_word(struct node node, const char *words, int *position)
{
    const char *word = NULL;
    if (!node_text(node, &word))
        return false;
    if (!word)
        return true;
    int found = words_find_any_case(words, word);
    if (found < 0) {
        char advice[600];
        words_suggest(words, word, advice, sizeof advice);
        return node_fail(node, "unknown name \"%.60s\"; %s", word, advice);
    }
    *position = found;
    return true;
}

bool node_quantity(struct node node, enum dimension dimension, double least, double most,
                   double *value)
{
    static const char *const units[] = {
        [DIMENSION_NONE] = "", [DIMENSION_TIME] = " s", [DIMENSION_SIZE] = " bytes"};
    if (!node.json)
        return true;
    double number = json_number_value(node.json);
    if (json_is_string(node.json)) {
        if (!units_parse(json_string_value(node.json), dimension, &number, node.error))
            return node_blame(node);
    } else if (!json_is_number(node.json)) {
        return wrong_type(node, "a number");
    }
    if (number < least || number > most)
        return node_fail(node, "%.16g%s is out of range; give at %s %.16g%s", number,
                         units[dimension], number < least ? "least" : "most",
                         number < least ? least : most, units[dimension]);
    *value = number;
    return true;
}

bool node_positive(struct node node, enum dimension dimension, double *value)
{
    if (!node_quantity(node, dimension, -DBL_MAX, DBL_MAX, value))
        return false;
    if (node.json && *value <= 0)
        return node_fail(node, "%g is out of range; give more than 0", *value);
    return true;
}

bool node_fraction(struct node node, double *value)
{
    const char *text = json_string_value(node.json);
    struct rate share = {0};
    if (!text || !strchr(text, '%')) {
        double number = 0;
        /* Whoever writes 5 means 5%, and "at most 1" would lead them to 100%. */
        if (node_quantity(node, DIMENSION_NONE, 0, 100, &number) && number > 1)
            return node_fail(node,
                             "%g is out of range for a fraction; for a percentage, write %g%%",
                             number, number);
        return node_quantity(node, DIMENSION_NONE, 0, 1, value);
    }
    if (!node_rate(node, &share))
        return false;
    *value = share.value;
    return share.value <= 1 || node_fail(node, "%.40s is out of range; give at most 100%%", text);
}

bool node_whole(struct node node, double least, double most, uint64_t *value)
{
    if (!node.json)
        return true;
    double number = 0;
    const char *text = json_string_value(node.json);
    if (text && !strpbrk(text, "0123456789"))
        return node_fail(node, "\"%.60s\" is not a number; write a whole one, in digits", text);
    if (!node_quantity(node, DIMENSION_NONE, least, most, &number))
        return false;
    if (number != floor(number))
        return node_fail(node, "%g has a fraction; give a whole number", number);
    *value = (uint64_t)number;
    return true;
}

bool node_span(struct node node, nanos *span)
{
    double seconds = 0;
    if (!node_quantity(node, DIMENSION_TIME, 0, LIMIT_SECONDS, &seconds))
        return false;
    if (node.json)
        *span = nanos_from_seconds(seconds);
    return true;
}

bool node_date(struct node node, nanos *date)
{
    char number[64];
    snprintf(number, sizeof number, "%.6f", json_number_value(node.json));
    const char *text = json_is_number(node.json) ? number : NULL;
    if (!text && !node_text(node, &text))
        return false;
    return !text || units_parse_date(text, date, node.error) || node_blame(node);
}

bool node_rate(struct node node, struct rate *rate)
{
    if (!node.json)
        return true;
    if (json_is_number(node.json))
        *rate = (struct rate){json_number_value(node.json), RATE_PACKETS};
    else if (!json_is_string(node.json))
        return wrong_type(node, "a rate such as \"10kpps\"");
    else if (!units_parse_rate(json_string_value(node.json), rate, node.error))
        return node_blame(node);
    return rate->value >= 0 || node_fail(node, "a rate cannot be negative; remove the sign");
}

bool node_row(struct node node, size_t count, double *values)
{
    bool is_valid = node_list(node, count, count);
    for (size_t i = 0; is_valid && i < count; i++)
        is_valid = node_quantity(node_item(&node, i), DIMENSION_NONE, -LIMIT_VALUE, LIMIT_VALUE,
                                 &values[i]);
    return is_valid;
}
