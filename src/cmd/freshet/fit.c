/* freshet fit */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trace_flags.h"
#include "config/node.h"
#include "report/report.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/distributions/distribution.h"
#include "study/fit/modelling.h"
#include "study/reports.h"
#include "study/stats/conversations.h"
#include "util/advice.h"
#include "util/file_replace.h"
#include "util/json_build.h"
#include "util/json_readable.h"
#include "util/log.h"

#define MODEL_NAMES "auto " FITTER_NAMES " " COMPOSITE_NAMES " distribution"
#define MODEL_NAME_BYTES 16
#define DEFAULT_TIME_LIMIT 300

static const struct flag fit_flags[] = {
    {"model", 0, "NAME", "what to fit, from the list above (default auto)"},
    {"order", 0, "N", "how many states, terms, branches or classes (default: chosen)"},
    {0},
};

enum quantity {
    OF_GAPS,
    OF_SIZES,
    OF_VALUES,
    OF_FLOW_BYTES, /* in the order of enum flow_quantity */
    OF_FLOW_DURATION,
    OF_FLOW_GAPS,
    OF_DEFAULT
};

static const struct flag distribution_flags[] = {
    {"of", 0, "WHAT", "gaps, sizes, values, flow_bytes, flow_duration or flow_gaps"},
    {"method", 0, "NAME", "mle (the default), moments, least-squares or percentiles"},
    {"family", 0, "NAMES", "try only these, such as gamma,weibull"},
    {0},
};

static bool read_distribution_options(const struct command_line *line,
                                      struct distribution_options *options, int *quantity,
                                      struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    int method = FIT_MLE;
    uint64_t order = 0, seed;
    if (!node_word(node_member(&flags, "of"),
                   "gaps sizes values flow_bytes flow_duration flow_gaps", quantity) ||
        !node_word(node_member(&flags, "method"), FIT_METHOD_NAMES, &method) ||
        !node_whole(node_member(&flags, "order"), 1, FIT_MOST_BRANCHES, &order) ||
        !read_seed(&flags, &seed)) {
        flags_explain(line, error);
        return false;
    }
    *options = (struct distribution_options){
        .method = (enum fit_method)method,
        .families = flags_text(line, "family"),
        .order = order,
        .seed = seed,
        .with_tests = true,
        .with_pictures = flags_has(line, "html"),
    };
    if (fit_check_families(options->families, error))
        return true;
    error_prefix(error, "--family");
    return false;
}

/* A lone column serves as whatever was asked for, however it was inferred. */
static bool pick_sample(const struct workload *workload, int quantity, struct sample *sample,
                        struct error *error)
{
    bool has_times = workload_has_times(workload);
    bool is_lone_column =
        !has_times || (workload->gaps.count == workload->times.count && workload->sizes.count == 0);
    *sample = !has_times                              ? workload->values
              : is_lone_column || quantity == OF_GAPS ? workload->gaps
                                                      : workload->sizes;
    if (quantity == OF_VALUES && !is_lone_column)
        return fail_input(error, "it was read as packets, not values; give --of gaps or --of "
                                 "sizes, or --columns value for a single column");
    if (sample->count == 0)
        return fail_input(error, "%s",
                          quantity == OF_GAPS
                              ? "one packet has no gap to fit; give a longer trace"
                              : advise("columns",
                                       "it has no sizes; name a table's columns with --columns",
                                       "it has no sizes; call one of its columns size"));
    for (size_t i = 0; quantity != OF_VALUES && i < sample->count; i++)
        if (sample->at[i] < 0)
            return fail_input(error, "%g is no gap or size; give --of values", sample->at[i]);
    return true;
}

/* The caller frees the sample. */
static bool pick_flows(const struct workload *workload, int quantity, struct sample *sample,
                       struct error *error)
{
    struct conversations flows = conversations_of(workload);
    size_t count = flows.count;
    *sample = conversations_sample(&flows, (enum flow_quantity)(quantity - OF_FLOW_BYTES));
    conversations_free(&flows);
    if (!workload_has_conversations(workload))
        return fail_input(error,
                          "it has no flows; give a capture, Zeek's conn.log or nfdump's CSV");
    if (!workload_measures(workload, (enum flow_quantity)(quantity - OF_FLOW_BYTES)))
        return fail_input(
            error, "no row gives its flow's %s; give a log with that field, or --of flow_gaps",
            quantity == OF_FLOW_BYTES ? "bytes" : "duration");
    return count > 1 ||
           fail_input(error,
                      "a distribution needs several flows, and it has %zu; give a longer trace",
                      count);
}

static json_t *fit_sample(const struct workload *workload, int quantity,
                          struct distribution_options options, struct error *error)
{
    if (quantity == OF_DEFAULT)
        quantity = workload_has_times(workload) ? OF_GAPS : OF_VALUES;
    options.dimension =
        (enum dimension[]){DIMENSION_TIME, DIMENSION_SIZE, DIMENSION_NONE,
                           DIMENSION_SIZE, DIMENSION_TIME, DIMENSION_TIME}[quantity];
    struct sample sample;
    bool is_of_flows = quantity >= OF_FLOW_BYTES;
    json_t *report = (is_of_flows ? pick_flows : pick_sample)(workload, quantity, &sample, error)
                         ? fit_distribution(sample, &options, error)
                         : NULL;
    if (is_of_flows)
        sample_free(&sample);
    if (!report) {
        error_prefix(error, "%s", workload->name);
        return NULL;
    }
    report_set(report, "input", json_printable(workload->name));
    report_set(report, "of",
               json_string((const char *[]){"gaps", "sizes", "values", "flow_bytes",
                                            "flow_duration", "flow_gaps"}[quantity]));
    return report;
}

static int run_distribution(const struct command_line *line, const char *path)
{
    struct error error;
    struct distribution_options options;
    struct workload workload;
    int quantity = OF_DEFAULT;
    if (!read_distribution_options(line, &options, &quantity, &error) ||
        !workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    json_t *report = fit_sample(&workload, quantity, options, &error);
    workload_free(&workload);
    if (!report)
        return log_failure(&error);
    return command_conclude(line, "fit --model distribution", report, text_write_distributions,
                            stdout);
}

static const struct flag arrival_model_flags[] = {
    {"output", 'o', "FILE", "write the scenario here; - is standard output"},
    {"time-limit", 0, "TIME", "take the best fit so far after this long (default 5min)"},
    {"drop-outliers", 0, NULL, "leave out the outliers and abnormal periods"},
    {"all-paths", 0, NULL, "for users, keep the paths that only one client asked for"},
    {0},
};

static bool read_model_options(const struct command_line *line, struct modelling_options *options,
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
    options->keeps_all_paths = flags_has(line, "all-paths");
    if (options->keeps_all_paths && strcmp(options->model, "users") != 0)
        return fail_input(error, "--all-paths is only for --model users; add that, or remove it");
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

static int run_model(const struct command_line *line, const char *path, const char *model)
{
    struct error error;
    struct workload workload;
    struct modelling_options options = {.model = model, .began = clock_monotonic()};
    if (!read_model_options(line, &options, &error) || !check_output(line, path, &error) ||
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
        return run_distribution(line, path);
    }
    const char *stray = first_given(line, distribution_flags);
    if (!stray)
        return run_model(line, path, model);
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
    .summary = "turn a capture, a log or a table into a scenario",
    .help = {"freshet fit TRACE -o SCENARIO [FLAG...]\n\n"
             "Fits a model to a trace, writes it as a scenario, and compares the two.\n"
             "\n"
             "  auto          the simplest model that matches the trace\n"
             "  cbr, poisson, renewal, onoff, speech, mmpp, selfsimilar, series\n"
             "                that arrival model\n"
             "  map, kpc      a Markovian arrival process: the best, or the published method's\n"
             "  trains        one that keeps sizes and gaps together\n"
             "  video         a video's pattern of pictures\n"
             "  classes       a source of packets for each class of a capture's flows\n"
             "  flows         connections, from a capture or a flow log, for a stateful device\n"
             "  users         a behaviour graph, from a web server's log\n"
             "  gilbert       the channel that lost a received capture's packets\n"
             "  distribution  no scenario, but the distributions of gaps, sizes or values, ranked",
             groups,
             "  freshet fit office.pcap -o office.json\n"
             "  freshet fit office.pcap --model flows -o office.json --html office.html\n"
             "  freshet fit gaps.txt --model map --order 32 -o map.json\n"
             "  freshet fit office.pcap --model distribution --of sizes\n"},
    .run = run,
};
