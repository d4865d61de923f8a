/* freshet fit */
#include "cli/commands.h"
#include "cli/report_files.h"
#include "cli/trace_flags.h"

/* command_conclude(line, "fit --model distribution", ...) writes the page. */
static int run(UNUSED const struct command_line *line)
{
    return STATUS_FAILED;
}

static const struct flag_group groups[] = {
    {"The trace", trace_flags}, {"", html_flags}, {"", report_flags}, {0}};

const struct command fit_command = {
    .name = "fit",
    .summary = "",
    .help = {"freshet fit", groups, ""},
    .run = run,
};
