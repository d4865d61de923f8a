/* freshet fit */
#include "base/log.h"
#include "base/node.h"
#include "cli/commands.h"
#include "cli/fit_distribution.h"
#include "cli/fit_model.h"
#include "cli/report_files.h"
#include "cli/trace_flags.h"
#include "fit/fitter.h"
#include "scenario/scenario_flags.h"

#define MODEL_NAMES "distribution " FITTER_NAMES

static const struct flag fit_flags[] = {
    {"model", 0, "NAME", "what to fit: distribution"},
    {"output", 'o', "FILE", "write the scenario here"},
    {"order", 0, "N", "the branches of a mixture (default: chosen by BIC)"},
    {"seed", 0, "N", "the random seed (default 1)"},
    {0},
};

static bool read_model(const struct command_line *line, int *model, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    if (!flags_has(line, "model"))
        return fail_input(error, "say what to fit, with --model distribution");
    if (node_word(node_member(&flags, "model"), MODEL_NAMES, model))
        return true;
    flags_explain(line, error);
    return false;
}

static int run(const struct command_line *line)
{
    struct error error;
    const char *path;
    int model;
    if (!command_trace(line, &path, &error) || !read_model(line, &model, &error) ||
        !report_files_check(line, &error))
        return log_failure(&error);
    return (model == 0 ? fit_distribution_run : fit_model_run)(line, path);
}

static const struct flag_group groups[] = {
    {"The model", fit_flags},   {"With --model distribution", distribution_flags},
    {"The trace", trace_flags}, {"Other", html_flags},
    {"", report_flags},         {0},
};

const struct command fit_command = {
    .name = "fit",
    .summary = "find the distribution that fits a trace",
    .help = {"freshet fit TRACE --model distribution [FLAG...]\n\n"
             "Fits every family that suits a capture's or a table's gaps, sizes or values, ranks\n"
             "and tests the fits, and prints each as JSON for a scenario.",
             groups,
             "  freshet fit office.pcap --model distribution --html gaps.html\n"
             "  freshet fit office.pcap --model distribution --of sizes\n"
             "  freshet fit waits.txt --model distribution --family gamma,weibull --json\n"},
    .run = run,
};
