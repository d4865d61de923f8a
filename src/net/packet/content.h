/* Payloads other than filler: text with placeholders, hex, the lines of a file, or noise. */
#pragma once

#include "config/keys.h"
#include "net/packet/packet.h"

enum content_kind {
    CONTENT_MESSAGE, /* all the pieces, joined */
    CONTENT_LINES,   /* one piece for each packet, in turn */
    CONTENT_RANDOM
};

struct content {
    enum content_kind kind;
    struct piece *pieces;
    size_t count;
    uint64_t key;
};

struct content_lengths {
    double least, mean, most;
};

extern const struct key content_keys[];

/* Leaves `*content` alone where the node is absent. */
bool content_parse(struct node node, uint64_t source_key, const struct content **content);

/* Text in which the placeholders count. `key` seeds {random}. */
const struct content *content_of_text(struct arena *arena, const char *text, uint64_t key);

static inline bool content_sets_size(const struct content *content)
{
    return content && content->kind != CONTENT_RANDOM;
}

/* For content that sets the size. The mean is over the first `packets` of each of the copies. */
struct content_lengths content_lengths(const struct content *content, double copies,
                                       double packets);
uint32_t content_length(const struct content *content, uint32_t copy, uint64_t sequence,
                        uint64_t ordinal);

/* Writes `length` bytes, which must be content_length() where the content sets the size. */
void content_write(const struct content *content, const struct packet *packet, uint8_t *out,
                   uint32_t length);
