/* freshet fleet */
#include "lab/fleet/fleet.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "util/log.h"

static const struct flag own_flags[] = {
    {"hosts", 0, "NODESET", "the hosts, as clush takes them: gen[1-4]"},
    {"program", 0, "PATH", "freshet on the hosts (default: on their PATH)"},
    {"lead", 0, "TIME", "start this long after all are ready (default 2s)"},
    {"start-at", 0, "TIME", "or at this date: RFC 3339, or Unix seconds"},
    {"max-skew", 0, "TIME", "name a host whose clock or start is further off (default 10ms)"},
    {"host-timeout", 0, "TIME", "this much silence is a lost connection (default 10s)"},
    {0},
};

static const struct flag *const passed_on[] = {output_flags, request_output_flags, scenario_flags,
                                               run_flags,    timing_flags,         receive_flags,
                                               limit_flags,  serve_flags,          failure_flags};

static void pass_on(const struct command_line *line, const struct flag *flag, json_t *arguments)
{
    size_t index;
    json_t *value;
    json_array_foreach (json_object_get(line->every, flag->name), index, value) {
        char name[64];
        snprintf(name, sizeof name, "--%s", flag->name);
        json_array_append_new(arguments, json_string(name));
        if (flag->argument)
            json_array_append(arguments, value);
    }
}

static json_t *list_arguments(const struct command_line *line, uint64_t seed)
{
    json_t *arguments = json_pack("[o]", json_sprintf("--seed=%" PRIu64, seed));
    for (size_t i = 0; i < LENGTH(passed_on); i++)
        for (const struct flag *flag = passed_on[i]; flag->name; flag++)
            pass_on(line, flag, arguments);
    return arguments;
}

static bool read_plan(const struct command_line *line, struct fleet_plan *plan, struct error *error)
{
    *plan = (struct fleet_plan){.nodeset = flags_text(line, "hosts"),
                                .job = {.program = "freshet", .timeout = 10 * SECOND},
                                .lead = 2 * SECOND,
                                .max_skew = 10 * MILLISECOND};
    struct stat status;
    if (!command_file(line, &plan->job.scenario, error))
        return false;
    const char *path = plan->job.scenario;
    if (!path || !plan->nodeset)
        return fail_input(
            error, "name a scenario and its hosts: freshet fleet SCENARIO --hosts 'gen[1-4]'");
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        return fail_input(
            error, "%s: is not a plain file, so it cannot be copied; save the scenario in one",
            path);
    if (flags_has(line, "packets"))
        return fail_input(error,
                          "--packets counts the whole run, which no host sees; use --duration");
    struct node flags = node_root(line->flags, NULL, error);
    if (!node_text(node_member(&flags, "program"), &plan->job.program) ||
        !node_span(node_member(&flags, "lead"), &plan->lead) ||
        !node_date(node_member(&flags, "start-at"), &plan->start_at) ||
        !node_span(node_member(&flags, "max-skew"), &plan->max_skew) ||
        !node_span(node_member(&flags, "host-timeout"), &plan->job.timeout))
        return flags_explain(line, error);
    return plan->job.timeout >= SECOND ||
           fail_input(
               error,
               "--host-timeout: a healthy host can be silent for that long; give 1s or more");
}

/* Finds here, once, what every host would refuse. It also settles the seed. */
static bool check_run(const struct command_line *line, const char *path, uint64_t *seed,
                      struct error *error)
{
    struct run_settings settings;
    struct scenario scenario;
    if (!run_settings_from_flags(line, &settings, error) ||
        !scenario_from_flags(
            line, path, (struct scenario_context){.needs_sources = true, .needs_outputs = true},
            &scenario, error))
        return false;
    bool is_piped = scenario_uses_standard_output(&scenario);
    *seed = scenario.seed;
    scenario_free(&scenario);
    return !is_piped || fail_input(error, "the hosts' standard output carries their reports; write "
                                          "to a file, such as 'out{shard}.pcap'");
}

static int run_fleet(const struct command_line *line)
{
    struct error error;
    struct fleet_plan plan;
    uint64_t seed;
    if (!read_plan(line, &plan, &error) || !check_run(line, plan.job.scenario, &seed, &error) ||
        !report_files_check(line, &error))
        return log_failure(&error);
    plan.job.arguments = list_arguments(line, seed);
    command_begin(line, "run");
    enum status status;
    json_t *report = fleet_run(&plan, &status, &error);
    json_decref(plan.job.arguments);
    if (!report)
        return command_abort(line, "run", &error);
    if (status == STATUS_FAILED)
        command_note_failure(report, "not every host ran to the end");
    bool is_silent = !json_object_get(report, "seed") && !flags_has(line, "json");
    int verdict =
        command_conclude(line, "run", report, is_silent ? NULL : report_print_run, stdout);
    return status == STATUS_FAILED || verdict == STATUS_DONE ? (int)status : verdict;
}

static const struct flag_group groups[] = {
    {"The hosts", own_flags},
    {"Outputs, on each host ({shard} stands for its index)", output_flags},
    {"Outputs to servers, for requests", request_output_flags},
    {"The run", scenario_flags},
    {"", run_flags},
    {"Timing", timing_flags},
    {"Receiving", receive_flags},
    {"", limit_flags},
    {"Connections and requests", serve_flags},
    {"", failure_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command fleet_command = {
    .name = "fleet",
    .summary = "run a scenario on many hosts at once",
    .help =
        {"freshet fleet SCENARIO --hosts NODESET [FLAG...]\n\nCopies the scenario to each host, "
         "runs a shard of it there, and adds up the reports.",
         groups,
         "  freshet fleet calls.json --hosts 'gen[1-4]' -i lab0 --duration 1h\n"
         "  freshet fleet calls.json --hosts gen1,gen2 -w 'calls{shard}.pcap'\n"},
    .run = run_fleet,
};
