#include "report/markup.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/text.h"

/* U+FFFE and U+FFFF are good UTF-8, but XML forbids them. */
static bool is_noncharacter(const char *text)
{
    return strncmp(text, "\xef\xbf\xbe", 3) == 0 || strncmp(text, "\xef\xbf\xbf", 3) == 0;
}

void markup_text(const char *text, FILE *out)
{
    char *printable = must_copy_text(text);
    text_make_printable(printable);
    for (const char *next = printable; *next; next++) {
        if (is_noncharacter(next)) {
            fputc('?', out);
            next += 2;
        } else if (strchr("<>&\"'", *next)) {
            fprintf(out, "&#%d;", *next);
        } else {
            fputc(*next, out);
        }
    }
    free(printable);
}

void markup_lines(const char *text, FILE *out)
{
    char *copy = must_copy_text(text);
    for (char *rest = copy, *line; (line = strsep(&rest, "\n"));) {
        markup_text(line, out);
        fputs(rest ? "\n" : "", out);
    }
    free(copy);
}

void markup_element(const char *tag, const char *text, FILE *out)
{
    fprintf(out, "<%s>", tag);
    markup_text(text, out);
    fprintf(out, "</%s>", tag);
}
