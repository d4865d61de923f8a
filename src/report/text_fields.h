/* The facts and tables of report/page.h, for a terminal. Each begins with an empty line. */
#pragma once

#include "report/page.h"

/* A member as a cell shows it: "-" where it is absent. The text is borrowed or in `room`. */
const char *field_text(const json_t *value, enum figure figure, struct phrase *room);

/* These write nothing where there is nothing to show. `caption` may be NULL. */
void text_facts(const char *caption, const json_t *object, const struct page_field *fields,
                FILE *out);
void text_table(const char *caption, const json_t *rows, const struct page_field *fields,
                FILE *out);
