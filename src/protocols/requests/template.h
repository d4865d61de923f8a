/* A part of a request, which may differ from one to the next. */
#pragma once

#include "net/packet/content.h"
#include "protocols/requests/request.h"

struct template
{
    const char *bytes;
    uint32_t length;
    const struct content *content; /* in place of the bytes, where it has placeholders */
    const char *tail;              /* or NULL. It follows the bytes and the request's `sequence`. */
};

static inline struct template template_fixed(const char *text)
{
    return (struct template){.bytes = text, .length = (uint32_t)strlen(text)};
}

/* The text must outlive it. `key` seeds {random}. */
struct template template_make(struct arena *arena, const char *text, uint64_t key);

/* Returns its length, and with no `out` only that. */
uint32_t template_write(const struct template *template, const struct request *request,
                        uint8_t *out);
