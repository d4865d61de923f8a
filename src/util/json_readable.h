/* JSON laid out for people to read and edit. */
#pragma once

#include "util/json_text.h"

/* What is short stays on one line, as does each row of a matrix. It ends with a new line. */
void json_write_readable(struct json_text *text, const json_t *value);
