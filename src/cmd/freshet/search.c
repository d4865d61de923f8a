/* freshet search */
#include "lab/trial/search.h"

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trials.h"

static bool load(const void *context, struct scenario_context needs, struct scenario *scenario,
                 struct error *error)
{
    const struct command_line *line = context;
    const char *path;
    return command_file(line, &path, error) &&
           scenario_from_flags(line, path, needs, scenario, error);
}

static bool configure(struct search *search, const struct command_line *line, struct error *error)
{
    const char *path;
    struct node flags = node_root(line->flags, NULL, error);
    if (!command_file(line, &path, error) || !report_files_check(line, error))
        return false;
    if (path && strcmp(path, "-") == 0)
        return fail_input(
            error,
            "each trial reads the scenario again, so it cannot be standard input; name a file");
    int by = 0;
    if (!node_word(node_member(&flags, "by"), "scale count", &by) ||
        !node_whole(node_member(&flags, "max-count"), 1, LIMIT_COPIES, &search->max_count) ||
        !node_quantity(node_member(&flags, "max-scale"), DIMENSION_NONE, 1e-6, LIMIT_FACTOR,
                       &search->max_scale))
        return flags_explain(line, error);
    search->is_by_count = by == 1;
    if (flags_has(line, "max-count") && !search->is_by_count)
        return fail_input(error, "--max-count bounds a search on copies; add --by count");
    if (search->max_count && !flags_has(line, "max-scale"))
        search->max_scale = LIMIT_COPIES;
    /* This finds the files that it reads, which no report may replace. */
    struct scenario scenario;
    if (!trials_from_flags(&search->trials, line) ||
        !scenario_from_flags(line, path, NEEDS_TO_RUN, &scenario, error))
        return false;
    scenario_free(&scenario);
    return trials_open(&search->trials);
}

static int run(const struct command_line *line)
{
    struct search search = {
        .trials = {.duration = 10 * SECOND,
                   .resolution = 0.01,
                   .judged = flags_text(line, "judge")},
        .load = load,
        .source = line,
        .varied = flags_text(line, "vary"),
        .max_scale = 10000,
    };
    if (!configure(&search, line, &search.trials.error))
        return command_abort(line, "search", &search.trials.error);
    command_begin(line, "search");
    json_t *report = json_object();
    bool ran = search_run(&search, report);
    return command_conclude_trials(line, "search", report, report_print_search, &search.trials,
                                   ran);
}

static const struct flag own_flags[] = {
    {"by", 0, "WHAT", "scale (the default), or count for the number of copies"},
    {"vary", 0, "GLOB", "scale only these sources"},
    {"judge", 0, "GLOB", "apply the limits only to these"},
    {"max-scale", 0, "X", "go no higher (default 10000)"},
    {"max-count", 0, "N", "with --by count, try no more copies"},
    {0},
};

static const struct flag_group groups[] = {
    {"Outputs", output_flags},
    {"Outputs to servers, for requests", request_output_flags},
    {"Receiving", receive_flags},
    {"", serve_flags},
    {"Limits, besides the sources' own (by default, no loss or failure)", limit_flags},
    {"", failure_flags},
    {"The search", own_flags},
    {"", trial_flags},
    {"Timing", timing_flags},
    {"One source, in place of a file", source_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command search_command = {
    .name = "search",
    .summary = "find the largest scale of a scenario that a device carries",
    .help =
        {"freshet search [SCENARIO] [FLAG...]\n\nRuns a scenario at different scales, to find the "
         "largest at which the limits hold.",
         groups,
         "  freshet search mix.json -i lab0 --receive lab1 --gateway 198.18.0.254 --max-loss 0.1%\n"
         "  freshet search voice-and-bulk.json --vary bulk --judge calls --max-latency 20ms \\\n"
         "      -i lab0 --receive lab1 --gateway 198.18.0.254\n"},
    .run = run,
};
