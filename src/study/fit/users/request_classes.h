/* Sorts a web log's requests into classes, by the shape of their paths. */
#pragma once

#include <jansson.h>

#include "trace/log/entries.h"

#define NO_CLASS UINT32_MAX

struct request_class {
    char *path; /* with "{object}" where its members differ */
    size_t requests;
    json_t *paths, *weights; /* of its members, the busiest first */
    double bytes;
};

struct path_count {
    size_t paths, requests;
};

struct request_classes {
    struct request_class *at; /* the busiest first */
    size_t count;
    uint32_t *of_request; /* NO_CLASS for a row with no path, or one that is left out */
    struct path_count private, excess; /* left out: of one client; too long or too many to write */
};

struct request_classes request_classes_find(const struct log_entries *log, size_t most,
                                            bool keeps_private);
void request_classes_free(struct request_classes *classes);
