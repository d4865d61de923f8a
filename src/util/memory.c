#include "util/memory.h"

#include <jansson.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/log.h"

#define HUGE_PAGE ((size_t)2 << 20)
#define SMALL_BYTES 0x1p23
#define LEAST_RESERVE 0x1p25
#define MOST_RESERVE 0x1p28
#define BLOCKS_PER_TABLE 8

/* Of the blocks since memory_is_running_out() last asked the kernel. */
static _Thread_local struct {
    double total, largest;
} recent;

static _Atomic uint64_t promised;

struct arena_block {
    struct arena_block *previous;
    max_align_t data[];
};

void memory_exhausted(void)
{
    log_at(LEVEL_ERROR, "out of memory; allow more (see `ulimit -v`), or give a smaller job");
    _exit(STATUS_FAILED);
}

static void *or_exit(void *block)
{
    if (!block)
        memory_exhausted();
    return block;
}

static void *allocate_for_json(size_t size)
{
    return or_exit(malloc(size));
}

/* Jansson would leave out whatever it had no room for, and a report without its verdict passes. */
__attribute__((constructor)) static void guard_json(void)
{
    json_set_alloc_funcs(allocate_for_json, free);
}

static void note_block(double bytes)
{
    recent.total += bytes;
    recent.largest = bytes > recent.largest ? bytes : recent.largest;
}

void *must_allocate(size_t count, size_t size)
{
    note_block((double)count * (double)size);
    return or_exit(calloc(count ? count : 1, size));
}

void *must_resize(void *block, size_t count, size_t size)
{
    return or_exit(reallocarray(block, count ? count : 1, size));
}

char *must_copy_text(const char *text)
{
    return or_exit(strdup(text));
}

void *must_reserve(void *array, size_t *capacity, size_t needed, size_t size)
{
    if (needed <= *capacity)
        return array;
    *capacity = needed > 2 * *capacity ? needed : 2 * *capacity;
    return must_resize(array, *capacity, size);
}

void *bulk_allocate(size_t bytes)
{
    note_block((double)bytes);
    if (bytes < HUGE_PAGE) {
        size_t rounded = (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
        void *block = aligned_alloc(CACHE_LINE, rounded ? rounded : CACHE_LINE);
        return block ? memset(block, 0, bytes) : NULL;
    }
    void *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED)
        return NULL;
    madvise(block, bytes, MADV_HUGEPAGE);
    return block;
}

void *must_bulk_allocate(size_t bytes)
{
    return or_exit(bulk_allocate(bytes));
}

void bulk_free(void *block, size_t bytes)
{
    if (bytes < HUGE_PAGE)
        free(block);
    else if (block)
        munmap(block, bytes);
}

/* Finds the line that starts with `label`, and leaves the rest of it in `value`. */
static bool read_labelled(const char *path, const char *label, char *value, size_t capacity)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    char line[512];
    bool found = false;
    while (!found && fgets(line, sizeof line, file))
        found = strncmp(line, label, strlen(label)) == 0;
    fclose(file);
    if (found)
        snprintf(value, capacity, "%.*s", (int)strcspn(line + strlen(label), "\n"),
                 line + strlen(label));
    return found;
}

static double read_number(const char *path, const char *label, double otherwise)
{
    char value[64];
    if (!read_labelled(path, label, value, sizeof value))
        return otherwise;
    char *end;
    double number = strtod(value, &end);
    return end == value ? otherwise : number;
}

double memory_available(void)
{
    double available = 1024 * read_number("/proc/meminfo", "MemAvailable:", INFINITY);
    char group[400];
    if (read_labelled("/proc/self/cgroup", "0::", group, sizeof group)) {
        char path[512];
        snprintf(path, sizeof path, "/sys/fs/cgroup%s/memory.max", group);
        double most = read_number(path, "", INFINITY);
        snprintf(path, sizeof path, "/sys/fs/cgroup%s/memory.stat", group);
        available = fmin(available, most - read_number(path, "anon ", 0));
    }
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        available = fmin(available, (double)limit.rlim_cur -
                                        1024 * read_number("/proc/self/status", "VmSize:", 0));
    return fmax(available - (double)promised, 0);
}

bool memory_holds(double bytes)
{
    return bytes < SMALL_BYTES || bytes <= memory_available();
}

bool memory_promise(double bytes)
{
    bool fits = memory_holds(bytes);
    promised += fits ? (uint64_t)bytes : 0;
    return fits;
}

void memory_redeem(double bytes)
{
    promised -= (uint64_t)bytes;
}

bool memory_is_running_out(void)
{
    if (recent.total < SMALL_BYTES)
        return false;
    double reserve = fmin(LEAST_RESERVE + BLOCKS_PER_TABLE * recent.largest, MOST_RESERVE);
    recent.total = recent.largest = 0;
    return memory_available() < reserve;
}

void *arena_allocate(struct arena *arena, size_t count, size_t size)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes) ||
        __builtin_add_overflow(bytes, sizeof(struct arena_block), &bytes))
        memory_exhausted();
    struct arena_block *block = must_allocate(1, bytes);
    block->previous = arena->last;
    arena->last = block;
    return block->data;
}

char *arena_copy_text(struct arena *arena, const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(arena_allocate(arena, size, 1), text, size);
}

void arena_free(struct arena *arena)
{
    /* The arena may itself live in one of its blocks. */
    struct arena_block *block = arena->last;
    arena->last = NULL;
    while (block) {
        struct arena_block *previous = block->previous;
        free(block);
        block = previous;
    }
}
