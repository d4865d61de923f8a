/* JSON as people save it: with comments, trailing commas, a byte-order mark, or in UTF-16. */
#pragma once

#include <jansson.h>

#include "util/error.h"

struct document {
    const char *name;
    char *text; /* plain JSON, on the same lines as the original */
    json_t *root;
};

/* The path "-" is standard input. */
bool document_load(struct document *document, const char *path, struct error *error);
bool document_parse(struct document *document, const char *name, const char *text,
                    struct error *error);
void document_free(struct document *document);

/* Puts the file, the line and the place in front of an error about one of its values. */
void document_explain(const struct document *document, struct error *error);
