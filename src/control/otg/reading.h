/* The conventions that all of the API's objects share. Readers behave as in config/node.h. */
#pragma once

#include "config/node.h"

/* What one request gathers while it is read. */
struct otg_reading {
    json_t *warnings;
    size_t listed_values;
};

/* NULL after an error. The API takes a member that is null for one that is absent. */
json_t *otg_parse(const char *body, size_t length, struct error *error);

/* Refuses, by its name, any member that is not in the word list. The object may be absent. */
bool otg_keys(struct node object, const char *keys);

struct otg_choices {
    const char *names;  /* those that are supported */
    const char *usual;  /* or NULL where one must be made */
    const char *others; /* members that go with any choice, or NULL */
};

/* Gives the member that `choice` names, which may be absent. So may the object. */
bool otg_choice(const struct node *object, struct otg_choices choices, struct node *chosen);
bool otg_chose(struct node chosen, const char *name);

/* `positions` maps the names of the ports or flows, which `noun` says, to their places. */
bool otg_find(struct node name, const json_t *positions, const char *noun, size_t *position);
bool otg_add_name(struct node name, json_t *positions, const char **text);

/* Marks those that a list names, or all where it is absent or empty. */
bool otg_select(struct node names, const json_t *positions, const char *noun, bool *is_selected);

void otg_warn(struct otg_reading *reading, struct node node, const char *format, ...)
    PRINTF_LIKE(3, 4);
