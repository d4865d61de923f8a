/* Sorts a web log's requests into classes, by the shape of their paths. */
#pragma once

#include <jansson.h>

#include "trace/log/entries.h"

#define NO_CLASS UINT32_MAX

struct request_class {
    char *path; /* with "{object}" where its members differ */
    size_t requests, objects;
    double exponent; /* of Zipf's law, over those objects */
    double bytes;
};

struct request_classes {
    struct request_class *at; /* the busiest first */
    size_t count;
    uint32_t *of_request; /* NO_CLASS for a row with no path */
};

struct request_classes request_classes_find(const struct log_entries *log, size_t most);
void request_classes_free(struct request_classes *classes);
