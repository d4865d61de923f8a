/* freshet compare */
#include "study/compare/compare.h"

#include <gsl/gsl_sort_double.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trace_flags.h"
#include "config/document.h"
#include "study/reports.h"
#include "util/limits.h"
#include "util/log.h"
#include "util/progress_bar.h"
#include "util/text_file.h"

#define LEAST_UTILIZATION 0.01
#define MOST_UTILIZATION 0.99
#define LONGEST_PREAMBLE 65536 /* of comments before a scenario's first brace */

static bool add_utilization(const char *text, size_t length, struct compare_options *options,
                            struct error *error)
{
    double value = 0;
    json_t *json = json_stringn_nocheck(text, length);
    bool is_number = node_fraction(node_root(json, NULL, error), &value);
    json_decref(json);
    if (!is_number || value < LEAST_UTILIZATION || value > MOST_UTILIZATION)
        return fail_input(error,
                          "--utilization: \"%.*s\" is not from %g to %g; give a list such as "
                          "0.3,0.6,0.9",
                          length < 40 ? (int)length : 40, text, LEAST_UTILIZATION,
                          MOST_UTILIZATION);
    if (options->utilization_count == LIMIT_UTILIZATIONS)
        return fail_input(error, "--utilization: give at most %d values", LIMIT_UTILIZATIONS);
    options->utilizations[options->utilization_count++] = value;
    return true;
}

static bool read_options(const struct command_line *line, struct compare_options *options,
                         struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    *options = (struct compare_options){0};
    if (line->word_count != 2)
        return fail_input(error, "name two files: a trace, and then a scenario or a second trace; "
                                 "see --help");
    if (strcmp(line->words[0], "-") == 0 && strcmp(line->words[1], "-") == 0)
        return fail_input(error, "only one side can be standard input; name a file for the other");
    if (!read_seed(&flags, &options->seed) ||
        !node_positive(node_member(&flags, "buffer"), DIMENSION_SIZE, &options->buffer)) {
        flags_explain(line, error);
        return false;
    }
    for (const char *at = flags_text(line, "utilization"); at;) {
        size_t length = strcspn(at, ",");
        if (!add_utilization(at, length, options, error))
            return false;
        at = at[length] ? at + length + 1 : NULL;
    }
    gsl_sort(options->utilizations, 1, options->utilization_count);
    return true;
}

/* Whether a brace or a fence comes first, after any comments. UTF-16's zeros are passed over. */
static bool holds_scenario(struct input *input)
{
    bool is_in_comment = false;
    uint8_t previous = 0;
    if (input_is_log(input))
        return false;
    for (size_t i = 0; i < LONGEST_PREAMBLE && input_peek(input, i + 1); i++) {
        uint8_t byte = input->next[i];
        if (byte == '\n' || byte == '\r')
            is_in_comment = false;
        if (is_in_comment || byte <= ' ' || (i < 3 && byte >= 0x80))
            continue;
        if (byte != '#' && byte != '/')
            return byte == '{' || byte == '`' || (previous == '/' && byte == '*');
        is_in_comment = byte == '#' || previous == '/';
        previous = is_in_comment ? 0 : byte;
    }
    return false;
}

/* A pipe cannot be opened again, so its text is taken from the input. */
static bool load_scenario(const char *path, struct input *input, struct scenario *scenario,
                          struct error *error)
{
    const struct scenario_context context = {.needs_sources = true, .has_default_seed = true};
    struct stat status;
    if (strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode))
        return scenario_load(path, &context, scenario, error);
    if (input_peek(input, LIMIT_BLOCK_BYTES))
        return fail_input(error, "%s: the scenario is too long for a pipe; save it as a file",
                          trace_name(path));
    char *text =
        text_file_copy(input->next, (size_t)(input->end - input->next), trace_name(path), error);
    if (!text)
        return false;
    struct document document;
    bool is_valid = document_parse(&document, trace_name(path), text, error);
    free(text);
    if (is_valid && !(is_valid = scenario_read(document.root, &context, scenario, error)))
        document_explain(&document, error);
    document_free(&document);
    return is_valid;
}

static bool compare_with_file(const struct baseline *baseline, const char *path,
                              const struct trace_choice *choice, struct comparison_result *result,
                              struct error *error)
{
    struct input input;
    if (!trace_open(path, &input, error))
        return false;
    if (!holds_scenario(&input)) {
        struct workload other;
        bool is_compared = workload_read(&input, trace_name(path), choice, &other, error) &&
                           compare_with_trace(baseline, &other, result, error);
        workload_free(&other);
        return is_compared;
    }
    struct scenario scenario;
    bool is_loaded = load_scenario(path, &input, &scenario, error);
    input_close(&input);
    if (!is_loaded)
        return false;
    bool is_compared = compare_with_scenario(baseline, &scenario, trace_name(path), result, error);
    scenario_free(&scenario);
    if (!is_compared)
        error_prefix(error, "%s", trace_name(path));
    return is_compared;
}

static bool load_trace(const char *path, const struct trace_choice *choice, struct workload *trace,
                       struct error *error)
{
    struct input input;
    if (!trace_open(path, &input, error))
        return false;
    if (!holds_scenario(&input))
        return workload_read(&input, trace_name(path), choice, trace, error);
    input_close(&input);
    return fail_input(error, "%s is a scenario; name the trace first, and the scenario after it",
                      trace_name(path));
}

static int compare(const struct command_line *line)
{
    struct error error;
    struct compare_options options;
    struct trace_choice choice;
    struct workload trace;
    if (!read_options(line, &options, &error) || !trace_choice_from_flags(line, &choice, &error) ||
        !report_files_check(line, &error))
        return log_failure(&error);
    choice.needs_times = true;
    if (!load_trace(line->words[0], &choice, &trace, &error))
        return log_failure(&error);
    struct baseline *baseline = baseline_make(&trace, &options, &error);
    struct comparison_result result;
    bool is_compared =
        baseline && compare_with_file(baseline, line->words[1], &choice, &result, &error);
    progress_bar_hide();
    free(baseline);
    workload_free(&trace);
    if (!is_compared)
        return log_failure(&error);
    int status = command_conclude(line, "compare", result.report, text_write_comparison, stdout);
    return status == STATUS_DONE && result.verdict.outcome != OUTCOME_MATCH ? STATUS_MISSED
                                                                            : status;
}

static const struct flag own_flags[] = {
    {"utilization", 0, "LIST", "the queue's loads (default 0.2,0.35,0.5,0.65,0.8)"},
    {"buffer", 0, "SIZE", "the link's buffer (default: endless, and 64kB for the loss)"},
    {0},
};

static const struct flag_group groups[] = {
    {"The traces", column_flags},
    {"", excerpt_flags},
    {"The comparison", own_flags},
    {"", seed_flags},
    {"Other", html_flags},
    {"", report_flags},
    {0},
};

const struct command compare_command = {
    .name = "compare",
    .summary = "check a trace against a scenario or a second trace",
    .help = {"freshet compare TRACE OTHER [FLAG...]\n\nPuts a trace beside a scenario or a second "
             "trace: the delay and loss on a link,\nthe flows, and the gaps, sizes and memory. It "
             "sends nothing. The outcome is match,\ndiffers or inconclusive, and it exits with 3 "
             "unless they match.",
             groups,
             "  freshet compare office.pcap model.json --html model.html\n"
             "  freshet compare monday.pcap tuesday.pcap --utilization 0.3,0.6,0.9\n"},
    .run = compare,
};
