#include "cmd/freshet/fit_model.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/trace_flags.h"
#include "config/node.h"
#include "study/fit/modelling.h"
#include "study/reports.h"
#include "util/file_replace.h"
#include "util/json_readable.h"
#include "util/log.h"

#define DEFAULT_TIME_LIMIT 300

const struct flag arrival_model_flags[] = {
    {"output", 'o', "FILE", "write the scenario here; - is standard output"},
    {"time-limit", 0, "TIME", "take the best fit so far after this long (default 5min)"},
    {"drop-outliers", 0, NULL, "leave out the outliers and abnormal periods"},
    {0},
};

static bool read_options(const struct command_line *line, struct modelling_options *options,
                         struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    size_t most_order = modelling_most_order(options->model);
    uint64_t order = 0;
    double time_limit = DEFAULT_TIME_LIMIT;
    if (most_order == 0 && flags_has(line, "order"))
        return fail_input(error,
                          "--order: `%s` has none; remove it, or give a --model that has one, such "
                          "as mmpp or map",
                          options->model);
    if (!node_whole(node_member(&flags, "order"), 1, (double)most_order, &order) ||
        !read_seed(&flags, &options->seed) ||
        !node_positive(node_member(&flags, "time-limit"), DIMENSION_TIME, &time_limit)) {
        flags_explain(line, error);
        return false;
    }
    options->order = order;
    options->time_limit = nanos_from_seconds(time_limit);
    options->drops_outliers = flags_has(line, "drop-outliers");
    return true;
}

static bool check_output(const struct command_line *line, const char *trace, struct error *error)
{
    const char *output = flags_text(line, "output"), *page = flags_text(line, "html");
    if (!output)
        return fail_input(error, "say where the scenario goes, with -o FILE, or -o - for standard "
                                 "output; only --model distribution needs none");
    if (strcmp(output, "-") == 0)
        return true;
    if (paths_are_one_file(output, strcmp(trace, "-") ? trace : "/dev/stdin"))
        return fail_input(error, "-o: %s is also the trace; write to another file", output);
    if (page && paths_are_one_file(output, page))
        return fail_input(error, "-o: %s is also the file of --html; give each its own", output);
    if (file_check_replaceable(output, error))
        return true;
    error_prefix(error, "-o");
    return false;
}

static bool write_scenario(const char *path, const json_t *scenario, struct error *error)
{
    struct json_text text = {0};
    json_write_readable(&text, scenario);
    bool is_written =
        strcmp(path, "-") != 0
            ? file_replace(path, text.bytes, text.length, error)
            : (fwrite(text.bytes, 1, text.length, stdout) == text.length && fflush(stdout) == 0) ||
                  fail_running(error, "cannot write to standard output: %s", strerror(errno));
    free(text.bytes);
    return is_written;
}

int fit_model_run(const struct command_line *line, const char *path, const char *model)
{
    struct error error;
    struct workload workload;
    struct modelling_options options = {.model = model};
    if (!read_options(line, &options, &error) || !check_output(line, path, &error) ||
        !workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    json_t *report = model_workload(&workload, &options, &error);
    workload_free(&workload);
    const char *output = flags_text(line, "output");
    if (!report || !write_scenario(output, json_object_get(report, "scenario"), &error)) {
        json_decref(report);
        return log_failure(&error);
    }
    bool takes_stdout = strcmp(output, "-") == 0 || strcmp(output, "/dev/stdout") == 0;
    return command_conclude(line, "fit", report, text_write_fit, takes_stdout ? stderr : stdout);
}
