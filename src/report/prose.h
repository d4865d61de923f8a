/* Sentences for a terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Each text of the list, after the prefix, wrapped under itself. */
void prose_print(const json_t *sentences, const char *prefix, FILE *out);
