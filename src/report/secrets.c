#include "report/secrets.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "util/compiler.h"
#include "util/json_text.h"

#define MASK "***"
#define HEADER_FLAG "--header"

static bool names_secret(const char *header, size_t length)
{
    static const char *const parts[] = {"auth",   "cookie", "credential", "jwt",  "key",
                                        "secret", "pass",   "session",    "sign", "token"};
    for (size_t i = 0; i < LENGTH(parts); i++) {
        const char *found = strcasestr(header, parts[i]);
        if (found && found < header + length)
            return true;
    }
    return false;
}

/* NULL where the line, "NAME: VALUE", holds no secret. */
static json_t *mask_header(const char *line)
{
    size_t name = strcspn(line, ":");
    return line[name] && names_secret(line, name) ? json_sprintf("%.*s: " MASK, (int)name, line)
                                                  : NULL;
}

/* A word may be a command of its own, with URLs in it. */
static json_t *mask_passwords(const char *word)
{
    struct json_text text = {0};
    for (const char *user; (user = strstr(word, "://"));) {
        user += strlen("://");
        const char *end = memrchr(user, '@', strcspn(user, "/ "));
        const char *colon = end ? memchr(user, ':', (size_t)(end - user)) : NULL;
        json_text_add(&text, word, (size_t)((colon ? colon + 1 : user) - word));
        if (colon)
            json_text_add(&text, MASK, strlen(MASK));
        word = colon ? end : user;
    }
    json_text_add(&text, word, strlen(word) + 1);
    json_t *masked = json_string_nocheck(text.bytes);
    free(text.bytes);
    return masked;
}

json_t *secrets_mask_argument(const char *before, const char *word)
{
    bool is_header = strcmp(before, HEADER_FLAG) == 0 ||
                     strncmp(word, HEADER_FLAG "=", strlen(HEADER_FLAG "=")) == 0;
    json_t *masked = is_header ? mask_header(word) : NULL;
    return masked ? masked : mask_passwords(word);
}

static void mask_line(json_t *line)
{
    json_t *masked = json_is_string(line) ? mask_header(json_string_value(line)) : NULL;
    if (masked)
        json_string_set(line, json_string_value(masked));
    json_decref(masked);
}

json_t *secrets_mask_source(const json_t *source)
{
    json_t *copy = json_deep_copy(source);
    json_t *headers = json_object_get(json_object_get(copy, "request"), "headers");
    mask_line(headers);
    for (size_t i = 0; i < json_array_size(headers); i++)
        mask_line(json_array_get(headers, i));
    const char *name;
    json_t *value;
    json_object_foreach (headers, name, value) {
        if (names_secret(name, strlen(name)))
            json_object_set_new(headers, name, json_string(MASK));
    }
    return copy;
}
