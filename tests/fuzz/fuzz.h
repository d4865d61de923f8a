/* What the fuzz targets share. scripts/fuzz runs them. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "util/error.h"

struct bytes {
    const uint8_t *at;
    size_t count;
};

void fuzz_capture(struct bytes input);
void fuzz_conversations(struct bytes input);
void fuzz_discovery(struct bytes input);
void fuzz_log(struct bytes input);
void fuzz_meter(struct bytes input);
void fuzz_otg(struct bytes input);
void fuzz_quantity(struct bytes input);
void fuzz_recorder(struct bytes input);
void fuzz_request(struct bytes input);
void fuzz_rewriter(struct bytes input);
void fuzz_scenario(struct bytes input);
void fuzz_table(struct bytes input);
void fuzz_tcp(struct bytes input);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* It says something, and is safe for a terminal and for JSON. */
void require_clear_error(const struct error *error);

/* These take from the front of the input, and give what there is when it runs out. */
uint64_t take_number(struct bytes *input, size_t count);
struct bytes take_bytes(struct bytes *input, size_t count);
struct bytes take_line(struct bytes *input);

/* A block of exactly that size, so that ASan sees a read past its end. */
uint8_t *copy_of(struct bytes bytes);
char *text_of(struct bytes bytes);

/* A file in memory, open at its start. */
int file_of(struct bytes bytes);

/* A folder of this process's own, emptied by each call. */
const char *empty_folder(void);
