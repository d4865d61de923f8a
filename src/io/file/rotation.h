/* Moves a file output on to its next numbered file, by size or by time, and deletes the oldest. */
#pragma once

#include "io/file/destination.h"

/* Zeroed, it never rotates. */
struct rotation_policy {
    uint64_t bytes;
    nanos span;
    uint64_t keep; /* files, with the one being written; 0 keeps all */
};

struct rotation {
    struct rotation_policy policy;
    nanos (*date_of)(const uint8_t *record);

    uint64_t written; /* records' bytes in this file */
    nanos ends;       /* 0 until the first record */
    int *numbers;     /* of the finished files that are kept, oldest first */
    size_t count, capacity;
};

#define ROTATION_LEAST_BYTES 1000

/* Reads `rotate`. The policy has its `keep` already. */
bool rotation_parse(const struct node *output, struct rotation_policy *policy);

static inline bool rotation_is_on(const struct rotation_policy *policy)
{
    return policy->bytes > 0 || policy->span > 0;
}

/* Counts the record into this file, or else says that it starts the next. */
bool rotation_takes(struct rotation *rotation, size_t header_bytes, const uint8_t *record,
                    size_t length);

/* Closes the file and opens the next. */
bool rotation_turn(struct rotation *rotation, struct destination *destination,
                   const struct output *output, struct error *error);
