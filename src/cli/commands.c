#include "cli/commands.h"

#include "report/report.h"

const struct flag report_flags[] = {
    {"json", 0, NULL, "print the report as one JSON object"},
    {0},
};

void command_print(const struct command_line *line, json_t *report,
                   void (*print_text)(const json_t *, FILE *), FILE *out)
{
    (flags_has(line, "json") ? report_print_json : print_text)(report, out);
    json_decref(report);
}

bool command_file(const struct command_line *line, const char **path, struct error *error)
{
    *path = line->word_count ? line->words[0] : NULL;
    if (line->word_count > 1)
        return fail_input(error,
                          "\"%s\" and \"%s\" cannot both be the scenario; name one file, and quote "
                          "a value that has a space",
                          line->words[0], line->words[1]);
    return true;
}
