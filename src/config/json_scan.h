/* Finds places in JSON text, because jansson keeps no line numbers. */
#pragma once

#include <stddef.h>

#include "util/error.h"

/* The length of the string that starts at `quote`, with its quotes. It ends with the line at the
 * latest. */
size_t json_scan_string(const char *quote);

/* Where the pointer's key or item starts in valid JSON, or else its nearest ancestor. */
const char *json_scan_find(const char *text, const char *pointer);

/* Fails unless the values will fit in memory, where they can take 80 times their text. */
bool json_scan_fits(const char *text, size_t length, struct error *error);

int json_scan_line(const char *text, const char *place);
