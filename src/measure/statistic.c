#include "measure/statistic.h"

#include <assert.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

/* Any LIST_OF(). A pointer to a struct is taken as a list of one. */
struct list {
    char *items;
    size_t count;
};

static struct list list_at(const struct statistic *row, const void *at)
{
    struct list list = {.count = 1};
    memcpy(&list, at, row->member.type == MEMBER_LIST ? sizeof list : sizeof list.items);
    return list;
}

static size_t size_of(const struct statistic *rows)
{
    while (rows->name)
        rows++;
    assert(rows->member.offset > 0);
    return rows->member.offset;
}

/* NOLINTBEGIN(misc-no-recursion): the tables bound the depth */

const struct statistic *stats_find(const struct statistic *rows, const char *name)
{
    for (const struct statistic *row = rows; row && row->name; row++) {
        if (*row->name && (strcmp(row->name, name) == 0 || *row->name == '*'))
            return row;
        const struct statistic *inner = *row->name ? NULL : stats_find(row->members, name);
        if (inner)
            return inner;
    }
    return NULL;
}

static json_t *write_list(const struct statistic *row, struct list list)
{
    if (row->member.type == MEMBER_POINTER)
        return stats_to_json(row->members, list.items);
    json_t *items = json_array();
    for (size_t i = 0, size = size_of(row->members); i < list.count; i++)
        json_array_append_new(items, stats_to_json(row->members, list.items + i * size));
    return items;
}

/* NULL where it was not measured. */
static json_t *write_member(const struct statistic *row, const void *at)
{
    const uint64_t *count = at;
    const double *number = at;
    const char *const *text = at;
    switch (row->member.type) {
    case MEMBER_COUNTER:
        return *count || !row->is_optional ? json_integer((json_int_t)*count) : NULL;
    case MEMBER_NUMBER: /* Jansson makes no real of what is not finite */
        return row->unit == FIGURE_COUNT && isfinite(*number) ? json_integer((json_int_t)*number)
                                                              : json_real(*number);
    case MEMBER_FLAG:
        return json_boolean(*(const bool *)at);
    case MEMBER_TEXT:
        return *text ? json_string_nocheck(*text) : NULL;
    case MEMBER_JSON:
    case MEMBER_INLINE:
        return json_incref(*(json_t *const *)at);
    case MEMBER_STRUCT:
        return stats_to_json(row->members, at);
    default:
        return list_at(row, at).items ? write_list(row, list_at(row, at)) : NULL;
    }
}

json_t *stats_to_json(const struct statistic *rows, const void *stats)
{
    json_t *object = json_object();
    for (const struct statistic *row = rows; row->name; row++) {
        if (row->member.type == MEMBER_NONE)
            continue;
        json_t *value = write_member(row, (const char *)stats + row->member.offset);
        if (!*row->name)
            json_object_update_new(object, value);
        else if (value || !row->is_optional)
            json_object_set_new_nocheck(object, row->name, value ? value : json_null());
    }
    return object;
}

static void read_members(const struct statistic *rows, const json_t *object, char *stats)
{
    for (const struct statistic *row = rows; row->name; row++) {
        enum member_type type = row->member.type;
        json_t *value = *row->name ? json_object_get(object, row->name) : (json_t *)object;
        void *at = stats + row->member.offset;
        if (type == MEMBER_COUNTER) {
            *(uint64_t *)at = (uint64_t)json_integer_value(value);
        } else if (type == MEMBER_NUMBER) {
            *(double *)at = json_is_number(value) ? json_number_value(value) : NAN;
        } else if (type == MEMBER_FLAG) {
            /* An older report lacks it, and that must not decide a merge. */
            *(bool *)at = value ? json_is_true(value) : row->merge == MERGE_MIN;
        } else if (type == MEMBER_TEXT) {
            *(const char **)at = json_string_value(value);
        } else if (type == MEMBER_JSON || type == MEMBER_INLINE) {
            *(json_t **)at = json_incref(value);
        } else if (type == MEMBER_STRUCT) {
            read_members(row->members, value, at);
        } else if (type == MEMBER_POINTER && json_is_object(value) &&
                   (*row->name || json_object_get(object, row->members->name))) {
            void *member = stats_from_json(row->members, value);
            memcpy(at, &member, sizeof member);
        } else if (type == MEMBER_LIST && json_is_array(value)) {
            size_t size = size_of(row->members);
            struct list list = {must_allocate(json_array_size(value), size),
                                json_array_size(value)};
            for (size_t i = 0; i < list.count; i++)
                read_members(row->members, json_array_get(value, i), list.items + i * size);
            memcpy(at, &list, sizeof list);
        }
    }
}

void *stats_from_json(const struct statistic *rows, const json_t *object)
{
    void *stats = must_allocate(1, size_of(rows));
    read_members(rows, object, stats);
    return stats;
}

static void release_members(const struct statistic *rows, char *stats)
{
    for (const struct statistic *row = rows; row->name; row++) {
        enum member_type type = row->member.type;
        void *at = stats + row->member.offset;
        if (type == MEMBER_JSON || type == MEMBER_INLINE) {
            json_decref(*(json_t **)at);
        } else if (type == MEMBER_STRUCT) {
            release_members(row->members, at);
        } else if (type == MEMBER_POINTER || type == MEMBER_LIST) {
            struct list list = list_at(row, at);
            for (size_t i = 0, size = size_of(row->members); list.items && i < list.count; i++)
                release_members(row->members, list.items + i * size);
            free(list.items);
        }
    }
}

/* NOLINTEND(misc-no-recursion) */

void stats_free(const struct statistic *rows, void *stats)
{
    if (stats)
        release_members(rows, stats);
    free(stats);
}

json_t *stats_finish(const struct statistic *rows, void *stats)
{
    json_t *object = stats_to_json(rows, stats);
    stats_free(rows, stats);
    return object;
}
