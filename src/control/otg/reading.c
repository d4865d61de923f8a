#include "control/otg/reading.h"

#include <stdio.h>
#include <string.h>

#include "util/json_build.h"
#include "util/limits.h"
#include "util/text.h"

#define MOST_WARNINGS 100

static void remove_nulls(json_t *json)
{
    const char *key;
    json_t *value;
    void *next;
    json_object_foreach_safe(json, next, key, value)
    {
        if (json_is_null(value))
            json_object_del(json, key);
        else
            remove_nulls(value);
    }
    for (size_t i = 0; i < json_array_size(json); i++)
        remove_nulls(json_array_get(json, i));
}

json_t *otg_parse(const char *body, size_t length, struct error *error)
{
    json_error_t fault;
    json_t *json = json_loadb(body ? body : "", length, JSON_REJECT_DUPLICATES, &fault);
    if (!json)
        error_set(error, STATUS_BAD_INPUT, "line %d, column %d of the body: %s; send valid JSON",
                  fault.line, fault.column, fault.text);
    remove_nulls(json);
    return json;
}

static bool refuse(struct node node, const char *name, const char *supported)
{
    char advice[600];
    if (!*supported)
        return node_fail(node, "Freshet does not support \"%.60s\"; remove it", name);
    if (strcmp(name, "devices") == 0)
        return node_fail(node,
                         "Freshet does not support \"devices\", or their protocols such as BGP; "
                         "remove them, and send flows between ports");
    if (!words_suggest(supported, name, advice, sizeof advice))
        snprintf(advice, sizeof advice, "it supports only: %s", supported);
    return node_fail(node, "Freshet does not support \"%.60s\" here; %s", name, advice);
}

bool otg_keys(struct node object, const char *keys)
{
    if (object.json && !node_require(&object, ""))
        return false;
    const char *key;
    json_t *value;
    json_object_foreach (object.json, key, value) {
        /* Clients write an empty list for what they have only looked at. */
        bool is_empty = json_is_array(value) && json_array_size(value) == 0;
        if (!is_empty && words_find(keys, key) < 0)
            return refuse(node_member(&object, key), key, keys);
    }
    return true;
}

bool otg_choice(const struct node *object, struct otg_choices choices, struct node *chosen)
{
    char keys[300];
    const char *name = NULL;
    struct node choice = node_member(object, "choice");
    snprintf(keys, sizeof keys, "choice %s%s%s", choices.names, choices.others ? " " : "",
             choices.others ? choices.others : "");
    if (!node_text(choice, &name))
        return false;
    if (name && words_find(choices.names, name) < 0)
        return refuse(choice, name, choices.names);
    if (!otg_keys(*object, keys))
        return false;
    const char *key;
    json_t *value;
    json_object_foreach (object->json, key, value) {
        if (words_find(choices.names, key) < 0)
            continue;
        if (name && strcmp(name, key) != 0)
            return node_fail(node_member(object, key),
                             "the choice is \"%s\"; remove this, or choose it", name);
        name = key;
    }
    if (!name && !choices.usual)
        return node_fail(*object, "\"choice\" is missing; give one of: %s", choices.names);
    *chosen = node_member(object, name ? name : choices.usual);
    return true;
}

bool otg_chose(struct node chosen, const char *name)
{
    return strcmp(chosen.key, name) == 0;
}

bool otg_find(struct node name, const json_t *positions, const char *noun, size_t *position)
{
    const char *text = "";
    if (!node_text(name, &text))
        return false;
    const json_t *found = json_object_get(positions, text);
    *position = (size_t)json_integer_value(found);
    return found || node_fail(name, "the config has no %s called \"%.60s\"; name one of its %ss",
                              noun, text, noun);
}

bool otg_add_name(struct node name, json_t *positions, const char **text)
{
    if (!node_require(name.parent, name.key) || !node_text(name, text))
        return false;
    if (strlen(*text) > LIMIT_NAME_BYTES)
        return node_fail(name, "is too long; give at most %d bytes", LIMIT_NAME_BYTES);
    if (json_object_get(positions, *text))
        return node_fail(name, "\"%.60s\" is taken; give each its own name", *text);
    json_object_set_new(positions, *text, json_integer((json_int_t)json_object_size(positions)));
    return true;
}

bool otg_select(struct node names, const json_t *positions, const char *noun, bool *is_selected)
{
    if (names.json && !node_list(names, 0, SIZE_MAX))
        return false;
    size_t count = json_array_size(names.json);
    for (size_t i = 0; i < json_object_size(positions); i++)
        is_selected[i] = count == 0;
    for (size_t i = 0; i < count; i++) {
        size_t position = 0;
        if (!otg_find(node_item(&names, i), positions, noun, &position))
            return false;
        is_selected[position] = true;
    }
    return true;
}

void otg_warn(struct otg_reading *reading, struct node node, const char *format, ...)
{
    struct error warning = {0};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning.text, sizeof warning.text, format, arguments);
    va_end(arguments);
    node.error = &warning;
    node_locate_error(node);
    error_prefix(&warning, "%s", warning.place);
    if (json_array_size(reading->warnings) < MOST_WARNINGS)
        json_array_append_new(reading->warnings, json_printable(warning.text));
    else if (json_array_size(reading->warnings) == MOST_WARNINGS)
        json_add_sentence(reading->warnings, "there are more warnings than these");
}
