/* freshet fit */
#include <ctype.h>
#include <string.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/fit_distribution.h"
#include "cmd/freshet/fit_model.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trace_flags.h"
#include "config/node.h"
#include "study/fit/arrivals/fitter.h"
#include "util/log.h"

#define MODEL_NAMES "auto " FITTER_NAMES " classes distribution"
#define MODEL_NAME_BYTES 16

static const struct flag fit_flags[] = {
    {"model", 0, "NAME", "what to fit, from the list above (default auto)"},
    {"order", 0, "N", "how many states, terms, branches or classes (default: chosen)"},
    {0},
};

static bool read_model(const struct command_line *line, char model[MODEL_NAME_BYTES],
                       struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    int position;
    if (!node_word(node_member(&flags, "model"), MODEL_NAMES, &position)) {
        flags_explain(line, error);
        return false;
    }
    snprintf(model, MODEL_NAME_BYTES, "%s",
             flags_has(line, "model") ? flags_text(line, "model") : "auto");
    for (char *letter = model; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    return true;
}

static const char *first_given(const struct command_line *line, const struct flag *flags)
{
    while (flags->name && !flags_has(line, flags->name))
        flags++;
    return flags->name;
}

static int run(const struct command_line *line)
{
    struct error error;
    const char *path;
    char model[MODEL_NAME_BYTES];
    if (!command_trace(line, &path, &error) || !read_model(line, model, &error) ||
        !report_files_check(line, &error))
        return log_failure(&error);
    if (strcmp(model, "distribution") == 0) {
        for (const struct flag *flag = arrival_model_flags; flag->name; flag++)
            if (flags_has(line, flag->name))
                log_warning("--%s is ignored: --model distribution makes no scenario", flag->name);
        return fit_distribution_run(line, path);
    }
    const char *stray = first_given(line, distribution_flags);
    if (!stray)
        return fit_model_run(line, path, model);
    error_set(&error, STATUS_BAD_INPUT,
              "--%s is only for --model distribution; add that, or remove it", stray);
    return log_failure(&error);
}

static const struct flag_group groups[] = {
    {"The trace", column_flags},
    {"", excerpt_flags},
    {"The model", fit_flags},
    {"", seed_flags},
    {"The scenario", arrival_model_flags},
    {"With --model distribution", distribution_flags},
    {"Other", html_flags},
    {"", report_flags},
    {0},
};

const struct command fit_command = {
    .name = "fit",
    .summary = "turn a capture or a table into a scenario",
    .help =
        {"freshet fit TRACE -o SCENARIO [FLAG...]\n\n"
         "Fits a model to a capture or a table, writes it as a scenario, and compares the two.\n"
         "\n"
         "  auto          the simplest model that matches the trace\n"
         "  cbr, poisson, renewal, onoff, speech, mmpp, selfsimilar, series\n"
         "                that arrival model\n"
         "  map, kpc      a Markovian arrival process: the best, or the published method's\n"
         "  classes       a source for each class of a capture's flows\n"
         "  distribution  no scenario, but the distributions of gaps, sizes or values, ranked",
         groups,
         "  freshet fit office.pcap -o office.json\n"
         "  freshet fit office.pcap --model classes -o office.json --html office.html\n"
         "  freshet fit gaps.txt --model map --order 32 -o map.json\n"
         "  freshet fit office.pcap --model distribution --of sizes\n"},
    .run = run,
};
