#include "config/document.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "config/json_scan.h"
#include "util/memory.h"
#include "util/text_file.h"

/* Overwrites the comment at `text`, if there is one, and returns its end; NULL if it has none. */
static char *blank_comment(char *text)
{
    char *end = text;
    if (text[0] == '#' || (text[0] == '/' && text[1] == '/')) {
        end += strcspn(text, "\n");
    } else if (text[0] == '/' && text[1] == '*') {
        end = strstr(text + 2, "*/");
        if (!end)
            return NULL;
        end += 2;
    } else if (strncmp(text, "\u00a0", 2) == 0) { /* indentation pasted from a web page */
        end += 2;
    }
    for (; text < end; text++)
        if (*text != '\n')
            *text = ' ';
    return end;
}

static bool blank_extensions(struct document *document, struct error *error)
{
    char *comma = NULL;
    char previous = '[';
    for (char *at = document->text; *at;) {
        char *end = blank_comment(at);
        if (!end)
            return fail_input(error, "%s:%d: this comment never ends; close it with */",
                              document->name, json_scan_line(document->text, at));
        if (end != at || isspace((unsigned char)*at)) {
            at = end != at ? end : at + 1;
            continue;
        }
        if (comma && (*at == ']' || *at == '}'))
            *comma = ' ';
        comma = *at == ',' && previous != '[' && previous != '{' ? at : NULL;
        previous = *at;
        at += *at == '"' ? json_scan_string(at) : 1;
    }
    return true;
}

static const char *advice_for(const json_error_t *failure)
{
    if (json_error_code(failure) == json_error_duplicate_key)
        return "a key may appear only once, so remove one";
    if (json_error_code(failure) == json_error_stack_overflow)
        return "nest it less deeply";
    if (json_error_code(failure) == json_error_numeric_overflow)
        return "give a smaller number";
    if (json_error_code(failure) == json_error_premature_end_of_input)
        return "the text stops short, so look for a missing bracket or quote";
    if (strstr(failure->text, "\u201c") || strstr(failure->text, "\u201d") ||
        strstr(failure->text, "'''"))
        return "use straight double quotes (\")";
    if (json_error_code(failure) == json_error_null_character)
        return "remove the \\u0000";
    if (strstr(failure->text, "'`'"))
        return "remove the Markdown fences (```) around the JSON";
    if (strstr(failure->text, "invalid escape"))
        return "write a backslash as \\\\";
    return "look for a missing comma, quote or bracket; a value with a unit needs quotes";
}

static bool parse_text(struct document *document, struct error *error)
{
    if (!blank_extensions(document, error))
        return false;
    if (!document->text[strspn(document->text, " \t\r\n")])
        return fail_input(error, "%s: is empty; it should hold JSON, such as {\"sources\": [...]}",
                          document->name);
    if (!json_scan_fits(document->text, strlen(document->text), error)) {
        error_prefix(error, "%s", document->name);
        return false;
    }
    json_error_t failure;
    document->root = json_loads(document->text, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    return document->root || fail_input(error, "%s:%d: %s; %s", document->name, failure.line,
                                        failure.text, advice_for(&failure));
}

static bool parse_or_free(struct document *document, struct error *error)
{
    if (document->text && parse_text(document, error))
        return true;
    document_free(document);
    return false;
}

bool document_load(struct document *document, const char *path, struct error *error)
{
    *document = (struct document){strcmp(path, "-") ? path : "standard input",
                                  text_file_load(path, error), NULL};
    return parse_or_free(document, error);
}

bool document_parse(struct document *document, const char *name, const char *text,
                    struct error *error)
{
    *document = (struct document){name, must_copy_text(text), NULL};
    return parse_or_free(document, error);
}

void document_free(struct document *document)
{
    free(document->text);
    json_decref(document->root);
    *document = (struct document){0};
}

void document_explain(const struct document *document, struct error *error)
{
    if (*error->place)
        error_prefix(error, "%s", error->place);
    int line = json_scan_line(document->text, json_scan_find(document->text, error->pointer));
    error_prefix(error, "%s:%d", document->name, line);
}
