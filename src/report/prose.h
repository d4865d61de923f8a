/* Sentences for a terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Each text of the list, wrapped. */
void prose_print(const json_t *sentences, FILE *out);

/* These begin with an empty line, unless the list is empty. */
void prose_paragraph(const json_t *sentences, FILE *out);
void prose_notes(const json_t *notes, FILE *out);
