/* The row that describes a statistic, and the way between a struct of statistics and JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "measure/unit.h"

/* How the reports of two shards combine. */
enum merge_rule {
    MERGE_SUM = 1,
    MERGE_MIN, /* false is less than true */
    MERGE_MAX,
    MERGE_MEAN,    /* weighted by the member `weight` */
    MERGE_SAME,    /* they must agree */
    MERGE_FIRST,   /* that is not null */
    MERGE_STATE,   /* the worse */
    MERGE_DERIVED, /* worked out again from the sum's other members */
    MERGE_OMIT,    /* it says nothing of the sum */
    MERGE_MEMBERS, /* an object: each member by its own row */
    MERGE_TIMES,   /* the same, with percentiles from the summed histograms */
    MERGE_BY_NAME, /* a list: items with the same name or id, by their members */
    MERGE_APPEND,
    MERGE_OUTAGES
};

/* Which shards must have measured a statistic, for the sum to have it. */
enum quorum {
    QUORUM_ANY,
    QUORUM_ALL,
    QUORUM_SENDERS,  /* all of which a packet arrived or was lost */
    QUORUM_RECEIVERS /* all of which a packet arrived */
};

/* A member's C type, and its value where it was not measured. */
enum member_type {
    MEMBER_NONE,    /* it is in no struct, and comes as JSON from the code that counts it */
    MEMBER_COUNTER, /* uint64_t; it is always measured */
    MEMBER_NUMBER,  /* double; NAN */
    MEMBER_FLAG,    /* bool */
    MEMBER_TEXT,    /* const char *, which is borrowed; NULL */
    MEMBER_JSON,    /* json_t *; NULL */
    MEMBER_INLINE,  /* the same, for an object whose members stand beside the others */
    MEMBER_STRUCT,
    MEMBER_POINTER, /* to a struct; NULL */
    MEMBER_LIST     /* LIST_OF(a struct); `items` is NULL */
};

#define LIST_OF(type)                                                                              \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count;                                                                              \
    }

/* A table ends in a row with no name, whose offset is the size of the struct. */
struct statistic {
    const char *name; /* "*" stands for any; with "", its members stand beside the others */
    struct {
        enum member_type type;
        size_t offset;
    } member;
    enum figure unit;
    enum merge_rule merge;
    const char *title;               /* on a page, after its object's if that has one */
    const char *metric, *help;       /* for Prometheus, where a counter's name ends in _total */
    const char *label;               /* that an object's members, or `words`, go under */
    const char *const *words;        /* a text's metric has a sample for each, 1 where it is that */
    const struct statistic *members; /* of an object, or of a list's items */
    const char *weight;
    enum quorum quorum;
    bool is_optional; /* left out where it would be null, or a counter's 0 */
    bool is_total;    /* no source has this metric */
};

/* NULL where there is no such row. */
const struct statistic *stats_find(const struct statistic *rows, const char *name);

json_t *stats_to_json(const struct statistic *rows, const void *stats);

/* A new struct, whose texts are the object's. What the object lacks is not measured, or is a
 * counter at 0. It may be NULL. */
void *stats_from_json(const struct statistic *rows, const json_t *object);

/* With all that its members own. NULL is allowed. */
void stats_free(const struct statistic *rows, void *stats);

/* Its JSON, after which it is freed. */
json_t *stats_finish(const struct statistic *rows, void *stats);
