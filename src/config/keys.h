/*
 * A table of keys describes one JSON object, with a row for each key. The parser, the flags and the
 * JSON Schema all come from the rows. A row of zeros ends a table.
 */
#pragma once

#include <float.h>

#include "config/node.h"
#include "util/limits.h"

/* How a value is written, and what it is read into. */
enum key_type {
    KEY_OBJECT,
    KEY_BOOL,     /* bool */
    KEY_TEXT,     /* const char *, borrowed from the JSON */
    KEY_WORD,     /* int: its position in `words` */
    KEY_WHOLE,    /* uint64_t */
    KEY_NUMBER,   /* double, as are the next four */
    KEY_FRACTION, /* 0 to 1, or a percentage */
    KEY_SECONDS,
    KEY_QUANTITY, /* in the node's dimension */
    KEY_SIZE,     /* the same, where that is never a time */
    KEY_SPAN,     /* nanos */
    KEY_DATE,     /* nanos */

    /* These need `read`, or the table's owner. */
    KEY_RATE,
    KEY_BIT_RATE,
    KEY_ADDRESS,
    KEY_MAC,
    KEY_MATRIX,
    KEY_TUPLE, /* a list with one item for each of `keys` */
    KEY_ANYTHING
};

struct key {
    const char *name;
    enum key_type type;
    const char *help;

    size_t offset, size; /* of its member. Without one, the table's owner reads the value. */
    bool (*read)(struct node node, void *value); /* in place of the type's reader */
    double preset;                               /* the default; 0 leaves the member as it is */

    double min, max; /* both 0 for all that the type allows */
    bool is_positive;
    const char *refusal;   /* the error for a value outside the range, which may hold one %g */
    bool is_checked_later; /* by the owner, whose error depends on other keys */
    const char *words;     /* with a type other than KEY_WORD, what may stand for a value */
    const uint16_t *codes; /* what each of those stands for, where that is not its position */
    bool may_be_text, may_be_bool;

    size_t min_items, max_items; /* of a list of such values; both 0 for one value */
    bool may_be_single;
    const char *as_long_as; /* another list */

    const char *object;     /* the name of the object that it is, or may be */
    const struct key *keys; /* of that object, unless they depend on its kind */
    bool is_map;            /* it holds such objects, each under a name */
    bool may_vary;          /* from packet to packet, as {"from": ..., "to": ...} */

    bool is_required;
    const char *unless;      /* the object has one of these keys */
    const char *alternative; /* ends the error for a missing key */
    const char *excludes;
    bool is_choice; /* the owner requires exactly one such key */

    /* For a field of a packet's header. See net/stack/header.h. */
    struct {
        uint8_t gap_before, bits, gap_after;
        uint8_t filling;
        uint8_t announced_by; /* 1 more than the bit that says that it is there, or 0 */
        uint16_t most_bytes;
        const char *only_with; /* it is left out, with its gaps, unless one of these is given */
    } wire;

    const char *flag, *argument;
    const char *flag_help; /* where `help` does not suit the flag */
    char letter;
};

#define AT(type, member)                                                                           \
    .offset = offsetof(struct type, member), .size = sizeof(((struct type *)0)->member)
#define AT_START(type) .size = sizeof(type) /* where the target is that one value */
#define DEFAULT(value) .preset = (value)
#define RANGE(least, most) .min = (least), .max = (most)
#define POSITIVE .is_positive = true
#define REQUIRED .is_required = true
#define LIST(least, most) .min_items = (least), .max_items = (most)
#define ONE_OR_LIST(least, most) LIST(least, most), .may_be_single = true
#define OBJECT(name, table) .object = (name), .keys = (table)
#define FLAG(name, value) .flag = (name), .argument = (value)

/* The member for a list. Its items are in the arena. */
struct key_list {
    union {
        void *items;
        double *numbers;
        uint64_t *wholes;
        const char **texts;
    };
    size_t count;
};

struct key_range {
    double min, max;
};

struct key_range key_range(const struct key *key);

/* NULL where the table has no such row. */
const struct key *keys_find(const struct key *keys, const char *name);
const struct key *keys_find_flag(const struct key *keys, const char *flag);

/* Requires an object, and refuses any key that is in neither table. `more` may be NULL. */
bool keys_known(struct node node, const struct key *keys, const struct key *more);

/* Checks which keys go together, and fills in the members of `target`. */
bool keys_read(const struct node *object, const struct key *keys, void *target);

/* Both of those, for an object that may be absent. */
bool keys_parse(struct node node, const struct key *keys, void *target);

/* Fills in the members that have flags, from an object of values by their flags' names. */
bool keys_read_flags(const struct node *flags, const struct key *keys, void *target);

/* For an owner: reads one key of the object, or one value wherever it stands, as its row says. */
bool key_read(const struct node *object, const struct key *keys, const char *name, void *value);
bool key_read_value(struct node node, const struct key *key, void *value);
bool key_read_list(struct node node, const struct key *key, struct key_list *list);
