#include "protocols/requests/request_file.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"
#include "util/text_file.h"

#define BLANKS " \t\r\f\v"
#define NO_BREAK_SPACE "\u00a0"

bool request_file_blame(const struct request_file *file, size_t index)
{
    error_prefix(file->node.error, "%.200s:%zu", file->name, file->lines[index].number);
    return node_blame(file->node);
}

static bool split_lines(char *text, const char *form, struct request_file *file)
{
    for (char *at = text; (at = strstr(at, NO_BREAK_SPACE));)
        memset(at, ' ', strlen(NO_BREAK_SPACE));
    size_t number = 0;
    for (char *line; (line = strsep(&text, "\n"));) {
        struct request_line *split = &file->lines[file->count];
        size_t count = 0;
        char *rest;
        split->number = ++number;
        for (char *word = strtok_r(line, BLANKS, &rest); word && *word != '#' && *word != ';';
             word = strtok_r(NULL, BLANKS, &rest)) {
            if (count == MOST_LINE_WORDS) {
                error_set(file->node.error, STATUS_BAD_INPUT,
                          "this line has too many words; write %s, or start it with #", form);
                return request_file_blame(file, file->count);
            }
            split->words[count++] = word;
        }
        file->count += count > 0;
    }
    return file->count > 0 ||
           node_fail(file->node, "%.200s has no requests; write %s on each line", file->name, form);
}

bool request_file_read(struct node node, const char *form, size_t line_bytes,
                       struct request_file *file)
{
    *file = (struct request_file){.node = node};
    if (!node_text(node, &file->name))
        return false;
    char *loaded = text_file_load_from(node.folder, node.confined, file->name, node.error);
    if (!loaded)
        return node_blame(node);
    size_t lines = 1;
    for (const char *at = loaded; (at = strchr(at, '\n')); at++)
        lines++;
    bool fits = memory_holds((double)(strlen(loaded) + lines * (sizeof *file->lines + line_bytes)));
    char *text = fits ? arena_copy_text(node.arena, loaded) : NULL;
    free(loaded);
    if (!fits)
        return node_fail(node, "%.200s: %s lines do not fit in the free memory; use a sample",
                         file->name, phrase_count(lines).text);
    file->lines = must_allocate(lines, sizeof *file->lines);
    return split_lines(text, form, file);
}
