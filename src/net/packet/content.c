#include "net/packet/content.h"

#include <math.h>
#include <stdlib.h>

#include "net/packet/field.h"
#include "util/random.h"
#include "util/text_file.h"

/* {random} has nine digits and no leading zero, so it is a number in any syntax. */
#define LEAST_RANDOM 100000000

enum piece_kind {
    PIECE_SEQUENCE,
    PIECE_COPY,
    PIECE_RANDOM,
    PIECE_BYTES
};

struct piece {
    const char *bytes;
    uint32_t length; /* 0 where it differs between packets */
    enum piece_kind kind;
};

static uint32_t digits_of(uint64_t value)
{
    uint32_t digits = 1;
    for (; value >= 10; value /= 10)
        digits++;
    return digits;
}

/* Of the whole numbers below `count`. */
static double mean_digits(double count)
{
    double mean = 1;
    for (uint64_t power = 10; (double)power < count; power *= 10)
        mean += 1 - (double)power / count;
    return mean;
}

static struct content_lengths lengths_of(const struct piece *piece, double copies, double packets)
{
    /* A rescale can add copies, and a source can run for ever, so the bounds are the widest. */
    if (piece->kind == PIECE_SEQUENCE)
        return (struct content_lengths){1, mean_digits(packets), digits_of(UINT64_MAX)};
    if (piece->kind == PIECE_COPY)
        return (struct content_lengths){1, mean_digits(copies), digits_of(LIMIT_COPIES - 1)};
    return (struct content_lengths){piece->length, piece->length, piece->length};
}

struct content_lengths content_lengths(const struct content *content, double copies, double packets)
{
    bool joined = content->kind == CONTENT_MESSAGE;
    struct content_lengths all = {.least = joined ? 0 : INFINITY};
    for (size_t i = 0; i < content->count; i++) {
        struct content_lengths one = lengths_of(&content->pieces[i], copies, packets);
        all.least = joined ? all.least + one.least : fmin(all.least, one.least);
        all.most = joined ? all.most + one.most : fmax(all.most, one.most);
        all.mean += one.mean;
    }
    all.mean /= joined ? 1 : (double)content->count;
    return all;
}

/* Copies start apart, so that they do not all send one line together. */
static const struct piece *line_for(const struct content *content, uint32_t copy, uint64_t ordinal)
{
    return &content->pieces[(ordinal + copy) % content->count];
}

static uint32_t piece_length(const struct piece *piece, uint32_t copy, uint64_t sequence)
{
    return piece->length ? piece->length : digits_of(piece->kind == PIECE_COPY ? copy : sequence);
}

uint32_t content_length(const struct content *content, uint32_t copy, uint64_t sequence,
                        uint64_t ordinal)
{
    if (content->kind == CONTENT_LINES)
        return line_for(content, copy, ordinal)->length;
    uint32_t length = 0;
    for (size_t i = 0; i < content->count; i++)
        length += piece_length(&content->pieces[i], copy, sequence);
    return length;
}

static void write_decimal(uint8_t *out, uint32_t digits, uint64_t value)
{
    for (; digits > 0; value /= 10)
        out[--digits] = (uint8_t)('0' + value % 10);
}

static void write_message(const struct content *content, const struct packet *packet, uint8_t *out)
{
    struct random random = random_for_packet(content->key, packet->copy, packet->ordinal);
    for (size_t i = 0; i < content->count; i++) {
        const struct piece *piece = &content->pieces[i];
        uint32_t length = piece_length(piece, packet->copy, packet->sequence);
        if (piece->kind == PIECE_BYTES)
            memcpy(out, piece->bytes, length);
        else if (piece->kind == PIECE_RANDOM)
            write_decimal(out, length,
                          LEAST_RANDOM + random_bits(&random) % (UINT64_C(9) * LEAST_RANDOM));
        else
            write_decimal(out, length, piece->kind == PIECE_COPY ? packet->copy : packet->sequence);
        out += length;
    }
}

static void write_noise(const struct content *content, const struct packet *packet, uint8_t *out,
                        uint32_t length)
{
    struct random random = random_for_packet(content->key, packet->copy, packet->ordinal);
    uint8_t last[sizeof(uint64_t)];
    for (; length >= sizeof last; length -= (uint32_t)sizeof last, out += sizeof last)
        put64(out, random_bits(&random));
    put64(last, random_bits(&random));
    memcpy(out, last, length);
}

void content_write(const struct content *content, const struct packet *packet, uint8_t *out,
                   uint32_t length)
{
    if (content->kind == CONTENT_MESSAGE)
        write_message(content, packet, out);
    else if (content->kind == CONTENT_LINES)
        memcpy(out, line_for(content, packet->copy, packet->ordinal)->bytes, length);
    else
        write_noise(content, packet, out, length);
}

static size_t occurrences(const char *text, char wanted)
{
    size_t count = 0;
    for (; *text; text++)
        count += *text == wanted;
    return count;
}

static void add_bytes(struct content *content, const char *bytes, size_t length)
{
    if (length > 0)
        content->pieces[content->count++] = (struct piece){bytes, (uint32_t)length, PIECE_BYTES};
}

/* Any other braces are plain text, so that JSON needs no escapes. */
static void split_text(struct arena *arena, const char *text, struct content *content)
{
    static const struct piece placeholders[] = {
        {"{seq}", 0, PIECE_SEQUENCE}, {"{copy}", 0, PIECE_COPY}, {"{random}", 9, PIECE_RANDOM}};
    text = arena_copy_text(arena, text);
    content->pieces = arena_allocate(arena, 2 * occurrences(text, '{') + 1, sizeof(struct piece));
    for (const char *brace = strchr(text, '{'); brace; brace = strchr(brace + 1, '{')) {
        for (size_t i = 0; i < LENGTH(placeholders); i++) {
            size_t length = strlen(placeholders[i].bytes);
            if (strncmp(brace, placeholders[i].bytes, length) != 0)
                continue;
            add_bytes(content, text, (size_t)(brace - text));
            content->pieces[content->count++] = placeholders[i];
            text = brace + length;
        }
    }
    add_bytes(content, text, strlen(text));
}

const struct content *content_of_text(struct arena *arena, const char *text, uint64_t key)
{
    struct content *content = arena_allocate(arena, 1, sizeof *content);
    content->key = key;
    split_text(arena, text, content);
    return content;
}

static bool read_hex(struct node node, struct content *content)
{
    const uint8_t *bytes = NULL;
    size_t length = 0;
    if (!node_hex(node, &bytes, &length))
        return false;
    content->pieces = arena_allocate(node.arena, 1, sizeof(struct piece));
    add_bytes(content, (const char *)bytes, length);
    return true;
}

static bool read_lines(struct node node, const char *name, struct content *content)
{
    char *loaded = text_file_load_from(node.folder, node.confined, name, node.error);
    if (!loaded)
        return node_blame(node);
    size_t lines = 0;
    for (const char *at = loaded; *(at += strspn(at, "\r\n")); at += strcspn(at, "\r\n"))
        lines++;
    bool fits = memory_holds((double)(strlen(loaded) + lines * sizeof(struct piece)));
    const char *text = fits ? arena_copy_text(node.arena, loaded) : NULL;
    free(loaded);
    if (!fits)
        return node_fail(node, "%s: %s lines do not fit in the free memory; use a sample", name,
                         phrase_count(lines).text);
    if (lines == 0)
        return node_fail(node, "%s has no lines; put one message on each line", name);
    content->kind = CONTENT_LINES;
    content->pieces = arena_allocate(node.arena, lines, sizeof(struct piece));
    for (const char *at = text; *(at += strspn(at, "\r\n")); at += strcspn(at, "\r\n"))
        add_bytes(content, at, strcspn(at, "\r\n"));
    return true;
}

const struct key content_keys[] = {
    {"text", KEY_TEXT, .is_choice = true, FLAG("text", "TEXT"),
     .help = "the payload, which may hold {seq}, {copy} and {random}"},
    {"hex", KEY_TEXT, .is_choice = true, FLAG("hex", "DIGITS"), .help = "the payload, in hex"},
    {"lines", KEY_TEXT, .is_choice = true, FLAG("lines", "FILE"),
     .help = "a payload from each line, in turn"},
    {0},
};

bool content_parse(struct node node, uint64_t source_key, const struct content **result)
{
    if (!node.json)
        return true;
    struct content *content = arena_allocate(node.arena, 1, sizeof *content);
    content->key = random_key(source_key, PURPOSE_CONTENT);
    *result = content;
    if (json_is_string(node.json) && strcasecmp(json_string_value(node.json), "random") == 0) {
        content->kind = CONTENT_RANDOM;
        return true;
    }
    if (json_object_size(node.json) != 1)
        return node_fail(node, "give exactly one of {\"text\": TEXT}, {\"hex\": DIGITS}, "
                               "{\"lines\": FILE} and \"random\"");
    struct node value = node_member(&node, json_object_iter_key(json_object_iter(node.json)));
    const char *text = "";
    if (!keys_known(node, content_keys, NULL) || !node_text(value, &text))
        return false;
    if (node_has(&node, "lines"))
        return read_lines(value, text, content);
    if (node_has(&node, "hex"))
        return read_hex(value, content);
    split_text(node.arena, text, content);
    return true;
}
