/* Sorts values into levels that hold equal numbers of them. */
#pragma once

#include <stdint.h>

#include "study/stats/sample.h"

/* Each value's level, from 0 for the lowest. Ties share one. The caller frees the list. */
uint8_t *levels_of(struct sample values, size_t levels);
