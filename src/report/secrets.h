/* Keeps credentials off a page that quotes a command and a scenario. Each result is a new value. */
#pragma once

#include <jansson.h>

/* A word of a command, which follows the word `before`. */
json_t *secrets_mask_argument(const char *before, const char *word);

json_t *secrets_mask_source(const json_t *source);
