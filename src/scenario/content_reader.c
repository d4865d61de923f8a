#include "scenario/content_reader.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "util/text_file.h"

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

static bool read_hex(struct node node, const char *text, struct content *content)
{
    uint8_t *bytes = arena_allocate(node.arena, strlen(text) / 2 + 1, 1);
    size_t digits = 0;
    for (const char *at = text + (strncasecmp(text, "0x", 2) == 0 ? 2 : 0); *at; at++) {
        int c = tolower((unsigned char)*at);
        if (isspace(c) || c == ':' || c == '-')
            continue;
        if (!isxdigit(c))
            return node_fail(node, "character %td is not a hex digit; write bytes as \"12 ab ff\"",
                             at - text + 1);
        uint8_t *byte = &bytes[digits++ / 2];
        *byte = (uint8_t)(*byte << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10));
    }
    if (digits == 0 || digits % 2)
        return node_fail(node, "has %zu hex digits; give two for each byte", digits);
    content->pieces = arena_allocate(node.arena, 1, sizeof(struct piece));
    add_bytes(content, (const char *)bytes, digits / 2);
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

bool content_read(struct node node, struct source *source)
{
    if (!node.json)
        return true;
    struct content *content = arena_allocate(node.arena, 1, sizeof *content);
    content->key = random_key(source->key, PURPOSE_CONTENT);
    source->frame.content = content;
    source->frame.layout.has_content = true;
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
        return read_hex(value, text, content);
    split_text(node.arena, text, content);
    return true;
}
