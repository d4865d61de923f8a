#include "config/json_scan.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/units.h"

size_t json_scan_string(const char *quote)
{
    const char *at = quote + 1;
    while (*at && *at != '"' && *at != '\n')
        at += at[0] == '\\' && at[1] ? 2 : 1;
    return (size_t)(at - quote) + (*at == '"');
}

static const char *skip_space(const char *at)
{
    return at + strspn(at, " \t\r\n");
}

/* The start of the next member or item of the same container, or NULL. */
static const char *next_sibling(const char *at)
{
    for (int depth = 0; *at && depth >= 0; at += *at == '"' ? json_scan_string(at) : 1) {
        if (*at == ',' && depth == 0)
            return skip_space(at + 1);
        depth += (*at == '{' || *at == '[') - (*at == '}' || *at == ']');
    }
    return NULL;
}

static bool key_matches(const char *quote, const char *step)
{
    const char *key = quote + 1;
    for (; *step && *step != '/'; step++, key++) {
        char wanted = *step;
        if (wanted == '~' && step[1])
            wanted = *++step == '0' ? '~' : '/';
        if (*key != wanted)
            return false;
    }
    return *quote == '"' && *key == '"';
}

const char *json_scan_find(const char *text, const char *pointer)
{
    const char *value = skip_space(text);
    const char *found = value;
    for (; *pointer == '/' && (*value == '{' || *value == '[');
         pointer += 1 + strcspn(pointer + 1, "/")) {
        const char *child = skip_space(value + 1);
        if (*value == '[') {
            for (long index = strtol(pointer + 1, NULL, 10); child && index > 0; index--)
                child = next_sibling(child);
        } else {
            while (child && !key_matches(child, pointer + 1))
                child = next_sibling(child);
        }
        if (!child)
            break;
        found = child;
        value = *value == '[' ? child : skip_space(skip_space(child + json_scan_string(child)) + 1);
    }
    return found;
}

bool json_scan_fits(const char *text, size_t length, struct error *error)
{
    /* What Jansson allocates for the object, list, member, item or string that each stands for. */
    static const unsigned char costs[256] = {
        ['{'] = 224, ['['] = 128, [':'] = 96, [','] = 48, ['"'] = 16};
    size_t bytes = length;
    for (size_t i = 0; i < length; i++)
        bytes += costs[(unsigned char)text[i]];
    return memory_holds((double)bytes) ||
           fail_input(error, "its values need about %s of memory, and %s is free; split it",
                      phrase_scaled((double)bytes, "B").text,
                      phrase_scaled(memory_available(), "B").text);
}

int json_scan_line(const char *text, const char *place)
{
    int line = 1;
    for (; text < place; text++)
        line += *text == '\n';
    return line;
}
