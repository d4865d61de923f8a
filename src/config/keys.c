#include "config/keys.h"

#include <assert.h>
#include <string.h>

#include "util/text.h"

static const struct {
    size_t size;
    struct key_range range;
} types[KEY_ANYTHING + 1] = {
    [KEY_BOOL] = {.size = sizeof(bool)},
    [KEY_TEXT] = {.size = sizeof(char *)},
    [KEY_WORD] = {.size = sizeof(int)},
    [KEY_WHOLE] = {sizeof(uint64_t), {0, LIMIT_EXACT}},
    [KEY_NUMBER] = {sizeof(double), {-DBL_MAX, DBL_MAX}},
    [KEY_FRACTION] = {sizeof(double), {0, 1}},
    [KEY_SECONDS] = {sizeof(double), {0, LIMIT_SECONDS}},
    [KEY_QUANTITY] = {sizeof(double), {-DBL_MAX, DBL_MAX}},
    [KEY_SIZE] = {sizeof(double), {0, DBL_MAX}},
    [KEY_SPAN] = {sizeof(nanos), {0, LIMIT_SECONDS}},
    [KEY_DATE] = {sizeof(nanos), {0, UINT32_MAX + 0.999999}},
    [KEY_RATE] = {.range = {0, DBL_MAX}},
    [KEY_MATRIX] = {.range = {-LIMIT_VALUE, LIMIT_VALUE}},
};

struct key_range key_range(const struct key *key)
{
    return key->max != 0 ? (struct key_range){key->min, key->max} : types[key->type].range;
}

const struct key *keys_find(const struct key *keys, const char *name)
{
    /* The linker merges equal literals, so a name from the code seldom needs comparing. */
    for (; keys && keys->name; keys++)
        if (*keys->name == *name && (keys->name == name || strcmp(keys->name, name) == 0))
            return keys;
    return NULL;
}

const struct key *keys_find_flag(const struct key *keys, const char *flag)
{
    for (; keys->name; keys++)
        if (keys->flag && strcmp(keys->flag, flag) == 0)
            return keys;
    return NULL;
}

bool keys_known(struct node node, const struct key *keys, const struct key *more)
{
    bool is_valid = json_is_object(node.json);
    for (void *at = json_object_iter(node.json); at; at = json_object_iter_next(node.json, at))
        is_valid &=
            keys_find(keys, json_object_iter_key(at)) || keys_find(more, json_object_iter_key(at));
    if (is_valid)
        return true;
    char names[512] = "";
    for (; keys->name; keys++)
        text_append(names, sizeof names, "%s%s", *names ? " " : "", keys->name);
    for (; more && more->name; more++)
        text_append(names, sizeof names, " %s", more->name);
    return node_keys(node, names, "");
}

static bool read_number(struct node node, const struct key *key, double *number)
{
    bool is_plain = !key->refusal && !key->is_checked_later;
    struct key_range range = is_plain ? key_range(key) : types[key->type].range;
    enum dimension dimension = key->type == KEY_SECONDS || key->type == KEY_SPAN ? DIMENSION_TIME
                               : key->type == KEY_NUMBER                         ? DIMENSION_NONE
                                                                                 : node.dimension;
    uint64_t whole = 0;
    if (key->is_positive && !node_positive(node, dimension, number))
        return false;
    if (!(key->type == KEY_WHOLE ? node_whole(node, range.min, range.max, &whole)
          : key->type == KEY_FRACTION
              ? node_fraction(node, number)
              : node_quantity(node, dimension, range.min, range.max, number)))
        return false;
    *number = key->type == KEY_WHOLE ? (double)whole : *number;
    double kept = key->type == KEY_SPAN ? nanos_to_seconds(nanos_from_seconds(*number)) : *number;
    return !key->refusal || (kept >= key->min && kept <= key->max) ||
           node_fail(node, key->refusal, *number);
}

bool key_read_value(struct node node, const struct key *key, void *value)
{
    assert(types[key->type].size > 0);
    if (key->type == KEY_BOOL)
        return node_flag(node, value);
    if (key->type == KEY_TEXT)
        return node_text(node, value);
    if (key->type == KEY_WORD)
        return node_word(node, key->words, value);
    if (key->type == KEY_DATE)
        return node_date(node, value);
    double number = key->preset;
    if (node.json ? !read_number(node, key, &number) : number == 0)
        return !node.json;
    if (key->type == KEY_WHOLE)
        *(uint64_t *)value = (uint64_t)number;
    else if (key->type == KEY_SPAN)
        *(nanos *)value = nanos_from_seconds(number);
    else
        *(double *)value = number;
    return true;
}

static bool check_length(struct node list, const struct key *key)
{
    if (!key->as_long_as)
        return key->is_checked_later || node_list(list, key->min_items, key->max_items);
    size_t count = json_array_size(json_object_get(list.parent->json, key->as_long_as));
    return node_list(list, count, count);
}

bool key_read_list(struct node node, const struct key *key, struct key_list *list)
{
    bool is_single = key->may_be_single && !json_is_array(node.json);
    if (!is_single && !check_length(node, key))
        return false;
    size_t size = types[key->type].size;
    list->count = is_single ? 1 : json_array_size(node.json);
    list->items = arena_allocate(node.arena, list->count, size);
    for (size_t i = 0; i < list->count; i++)
        if (!key_read_value(is_single ? node : node_item(&node, i), key,
                            (char *)list->items + i * size))
            return false;
    return true;
}

static bool read_row(struct node node, const struct key *key, void *value)
{
    if (!key->read && key->max_items == 0)
        return key_read_value(node, key, value);
    return !node.json || (key->read ? key->read(node, value) : key_read_list(node, key, value));
}

bool key_read(const struct node *object, const struct key *keys, const char *name, void *value)
{
    const struct key *key = keys_find(keys, name);
    assert(key);
    return read_row(node_member(object, key->name), key, value);
}

/* The first key of the word list that the object has, or NULL. */
static const char *first_given(const struct node *object, const struct key *keys, const char *names)
{
    for (; names && keys->name; keys++)
        if (node_has(object, keys->name) && words_find(names, keys->name) >= 0)
            return keys->name;
    return NULL;
}

static bool check_presence(const struct node *object, const struct key *keys)
{
    for (const struct key *key = keys; object->json && key->name; key++) {
        if (key->is_required && !node_has(object, key->name) &&
            !first_given(object, keys, key->unless))
            return node_fail(*object, "\"%s\" is missing; add it%s", key->name,
                             key->alternative ? key->alternative : "");
        if (key->excludes && node_has(object, key->name) &&
            first_given(object, keys, key->excludes))
            return node_either(object, key->name, first_given(object, keys, key->excludes));
    }
    return true;
}

bool keys_read(const struct node *object, const struct key *keys, void *target)
{
    if (!check_presence(object, keys))
        return false;
    for (const struct key *key = keys; key->name; key++) {
        assert(!key->size || key->read ||
               key->size == (key->max_items ? sizeof(struct key_list) : types[key->type].size));
        bool is_list = key->as_long_as || (key->max_items && !key->may_be_single);
        if (key->size ? !read_row(node_member(object, key->name), key, (char *)target + key->offset)
                      : is_list && node_has(object, key->name) &&
                            !check_length(node_member(object, key->name), key))
            return false;
    }
    return true;
}

bool keys_read_flags(const struct node *flags, const struct key *keys, void *target)
{
    for (const struct key *key = keys; key->name; key++)
        if (key->flag && key->size &&
            !read_row(node_member(flags, key->flag), key, (char *)target + key->offset))
            return false;
    return true;
}

bool keys_parse(struct node node, const struct key *keys, void *target)
{
    if (!node.json && !target) /* so there are no defaults to fill in */
        return true;
    return (!node.json || keys_known(node, keys, NULL)) && keys_read(&node, keys, target);
}
