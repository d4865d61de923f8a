#include "report/prose.h"

#include <string.h>

#define WIDTH 79

static void print_wrapped(const char *text, const char *prefix, FILE *out)
{
    size_t indent = strlen(prefix), column = indent;
    fputs(prefix, out);
    for (size_t length; *text; text += length + strspn(text + length, " ")) {
        length = strcspn(text, " ");
        if (column > indent && column + 1 + length > WIDTH) {
            fprintf(out, "\n%*s", (int)indent, "");
            column = indent;
        }
        column += (size_t)fprintf(out, "%s%.*s", column > indent ? " " : "", (int)length, text);
    }
    fputc('\n', out);
}

static void print_all(const json_t *sentences, const char *prefix, FILE *out)
{
    for (size_t i = 0; i < json_array_size(sentences); i++)
        print_wrapped(json_string_value(json_array_get(sentences, i)), prefix, out);
}

void prose_print(const json_t *sentences, FILE *out)
{
    print_all(sentences, "", out);
}

void prose_paragraph(const json_t *sentences, FILE *out)
{
    fputs(json_array_size(sentences) ? "\n" : "", out);
    print_all(sentences, "", out);
}

void prose_notes(const json_t *notes, FILE *out)
{
    fputs(json_array_size(notes) ? "\n" : "", out);
    print_all(notes, "Note: ", out);
}
