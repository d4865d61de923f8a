/*
 * A JSON value that knows where it is, so that an error can say so.
 *
 * Readers return false after filling in the error. When the value is absent they succeed and
 * leave the result alone, which therefore holds the default; node_require() comes first otherwise.
 */
#pragma once

#include <jansson.h>

#include "util/memory.h"
#include "util/units.h"

struct node {
    json_t *json; /* NULL when absent */
    const struct node *parent;
    const char *key; /* NULL in an array, where `index` counts */
    size_t index;
    struct error *error;
    struct arena *arena;            /* owns whatever is built from the value */
    const char *folder;             /* of the files that it names, or NULL */
    bool confined;                  /* to that folder */
    enum dimension dimension;       /* of what a distribution draws */
    const struct rate_basis *basis; /* of a model's rates */
};

static inline struct node node_root(json_t *json, struct arena *arena, struct error *error)
{
    return (struct node){.json = json, .arena = arena, .error = error};
}

static inline struct node node_child(const struct node *parent, json_t *json, const char *key,
                                     size_t index)
{
    struct node child = *parent;
    child.json = json;
    child.parent = parent;
    child.key = key;
    child.index = index;
    return child;
}

/* Most objects are absent, and Jansson measures the key before it notices. */
static inline struct node node_member(const struct node *object, const char *key)
{
    return node_child(object, object->json ? json_object_get(object->json, key) : NULL, key, 0);
}

static inline struct node node_item(const struct node *array, size_t index)
{
    return node_child(array, json_array_get(array->json, index), NULL, index);
}

static inline bool node_has(const struct node *object, const char *key)
{
    return object->json && json_object_get(object->json, key);
}

/* Points the error, which is already described, at this node. */
void node_locate_error(struct node node);

/* These are false, so that a reader can end with them. */
#define node_blame(node) (node_locate_error(node), false)
#define node_fail(node, ...)                                                                       \
    (error_set((node).error, STATUS_BAD_INPUT, __VA_ARGS__), node_blame(node))

/* Requires an object, and refuses any key that is in neither word list. */
bool node_keys(struct node node, const char *keys, const char *more_keys);

/* Requires every key of the word list. */
bool node_require(const struct node *object, const char *keys);

/* Refuses an object that has both keys. */
bool node_either(const struct node *object, const char *key, const char *other);

/* Refuses any key of the word list, for this reason. */
bool node_refuse(const struct node *object, const char *keys, const char *reason);

/* Requires a list with this many items. */
bool node_list(struct node node, size_t least, size_t most);

/* Comes before a table is built, because a short scenario can ask for very many. */
bool node_has_room(struct node node);

bool node_flag(struct node node, bool *value);
bool node_text(struct node node, const char **value); /* borrowed from the JSON */

/* The position of the value in a word list, in any letter case. */
bool node_word(struct node node, const char *words, int *position);

bool node_quantity(struct node node, enum dimension dimension, double least, double most,
                   double *value);
bool node_positive(struct node node, enum dimension dimension, double *value);
bool node_fraction(struct node node, double *value); /* 0 to 1, or a percentage */
bool node_whole(struct node node, double least, double most, uint64_t *value);
bool node_span(struct node node, nanos *span); /* a time that is not negative */
bool node_date(struct node node, nanos *date);
bool node_rate(struct node node, struct rate *rate);           /* not negative */
bool node_row(struct node node, size_t count, double *values); /* of a matrix */
