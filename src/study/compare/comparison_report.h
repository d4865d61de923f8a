/* The JSON of a comparison. */
#pragma once

#include "study/compare/checks.h"

/* The verdict, both sides, their curves, and the `notes` that hold for any kind of other side. */
json_t *comparison_report(const struct comparison *comparison);
