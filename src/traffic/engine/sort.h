/* Sorts distinct keys, fastest when their upper bits are evenly spread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* `all_bits` is the OR of the keys. `scratch` is as long as `keys`. */
void sort_keys(uint64_t *keys, uint64_t *scratch, size_t count, uint64_t all_bits);
