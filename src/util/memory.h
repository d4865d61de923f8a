/* Allocation. Small requests and Jansson's end the program when they fail; bulk ones return NULL.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

_Noreturn void memory_exhausted(void);

void *must_allocate(size_t count, size_t size) __attribute__((returns_nonnull)); /* zeroed */
void *must_resize(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
char *must_copy_text(const char *text) __attribute__((returns_nonnull));

/* Makes room for `needed` items in a growing array, and returns the array. */
void *must_reserve(void *array, size_t *capacity, size_t needed, size_t size);

/* Zeroed memory that starts on a cache line, on huge pages where it is large. */
void *bulk_allocate(size_t bytes);
void *must_bulk_allocate(size_t bytes) __attribute__((returns_nonnull));
void bulk_free(void *block, size_t bytes);

/* What this process can still get: the least of free memory, its cgroup's room and its rlimit. */
double memory_available(void);

/* Whether this much more fits. It is cheap for small amounts, which always do. */
bool memory_holds(double bytes);

/* The same, and if so it counts as taken until it is redeemed, for other threads' sake. */
bool memory_promise(double bytes);
void memory_redeem(double bytes);

/* Whether too little is left for more of what this thread has been allocating. It is cheap. */
bool memory_is_running_out(void);

/* Blocks that are freed together. A zeroed arena is empty. */
struct arena {
    struct arena_block *last;
};

void *arena_allocate(struct arena *arena, size_t count, size_t size)
    __attribute__((returns_nonnull));
char *arena_copy_text(struct arena *arena, const char *text) __attribute__((returns_nonnull));
void arena_free(struct arena *arena);
