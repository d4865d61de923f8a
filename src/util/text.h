/* Small jobs on strings. A "word list" is names separated by single spaces. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "util/compiler.h"

/* Appends what fits. */
void text_append(char *buffer, size_t capacity, const char *format, ...) PRINTF_LIKE(3, 4);

/* Replaces control characters and broken UTF-8 with '?', so that text cannot drive a terminal. */
void text_make_printable(char *text);
bool text_is_printable(const char *text);

/* Whether a line starts with #, but not as a spreadsheet's "#N/A" and "#DIV/0!" do. */
bool text_is_comment(const char *line);

/* The word's position in the list, or -1. */
int words_find(const char *words, const char *word);
int words_find_any_case(const char *words, const char *word);

/*
 * Writes `did you mean "rate"? Valid: rate, interval`. If no word is close to the typo, it suggests
 * none, and returns false.
 */
bool words_suggest(const char *words, const char *typo, char *buffer, size_t capacity);
