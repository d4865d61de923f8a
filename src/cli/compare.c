/* freshet compare */
#include "cli/commands.h"
#include "cli/report_files.h"
#include "cli/trace_flags.h"

static int run(UNUSED const struct command_line *line)
{
    return STATUS_FAILED;
}

static const struct flag_group groups[] = {
    {"The trace", trace_flags}, {"", html_flags}, {"", report_flags}, {0}};

const struct command compare_command = {
    .name = "compare", .summary = "", .help = {"freshet compare", groups, ""}, .run = run};
