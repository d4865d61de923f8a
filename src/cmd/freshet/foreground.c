#include "cmd/freshet/foreground.h"

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/monitor.h"
#include "cmd/freshet/report_files.h"
#include "measure/run_stats.h"
#include "measure/verdict.h"
#include "util/advice.h"
#include "util/log.h"

static int conclude(const struct command_line *line, const char *command, struct monitor *monitor,
                    double tolerance, FILE *out)
{
    struct runtime *runtime = monitor->runtime;
    struct run_stats *run = runtime_measure(runtime, NULL);
    bool missed = !verdict_limits_outages(run->verdict) && run_stats_missed(run, 0) > tolerance;
    if (run->verdict->checks.count > 0 || ((run->received || run_has_outcomes(run)) && missed) ||
        flags_has(line, "junit") || flags_has(line, "html"))
        verdict_add_missed(run, tolerance);
    bool passed = run->verdict->passed;
    json_t *report = run_stats_finish(run, false);
    const struct error *failure =
        runtime_failure(runtime) ? runtime_failure(runtime) : runtime_input_failure(runtime);
    if (failure)
        command_note_failure(report, failure->text);
    if (monitor->samples)
        monitor_finish(monitor, report);
    bool is_silent = flags_has(line, "quiet") && !flags_has(line, "json") && !missed && passed;
    int status = command_conclude(line, command, report, is_silent ? NULL : report_print_run, out);
    if (failure)
        return log_failure(failure);
    /* Standard error may be holding the JSON, which must stay one object. */
    if (missed && out != stderr)
        log_info("more than %g of the packets were dropped or skipped; the report says why",
                 tolerance);
    return missed && status == STATUS_DONE ? STATUS_MISSED : status;
}

static bool check_limits(const struct run_settings *settings, const struct scenario *scenario,
                         struct error *error)
{
    bool receives = json_array_size(scenario->receive) > 0;
    bool has_replies = false;
    bool has_outcomes = false;
    if (settings->shard.is_named && scenario->seed_is_drawn)
        return fail_input(error, "--shard needs a seed, so that the shards are parts of one run; "
                                 "give each the same --seed N");
    for (size_t i = 0; i < scenario->output_count; i++)
        has_replies |= strcmp(scenario->outputs[i]->kind->name, "udp") == 0;
    for (size_t i = 0; i < scenario->source_count; i++)
        has_outcomes |= scenario->sources[i]->kind->count_outcomes != NULL;
    if (settings->expect.failures >= 0 && !has_outcomes)
        return fail_input(error,
                          "--max-failures judges connections and requests, and no source "
                          "makes any; %s",
                          advise("max-loss", "for packets, use --max-loss", "remove it"));
    if (has_outcomes && expectations_need_packets(&settings->expect) && !receives && !has_replies)
        return fail_input(
            error, "--max-loss, --max-outage and --min-rate judge packets; %s",
            advise("max-failures max-latency",
                   "for connections and requests, use --max-failures or --max-latency",
                   "remove them"));
    if (expectations_any(&settings->expect) && !receives && !has_replies && !has_outcomes)
        return fail_input(error, "--max-loss, --max-latency, --max-outage and --min-rate judge "
                                 "what comes back; add --receive IFACE");
    if (settings->expect.outage >= 0 && !receives)
        return fail_input(error,
                          "--max-outage cannot be judged by a server's replies; add "
                          "--receive IFACE, or %s",
                          advise("max-loss", "use --max-loss", "remove it"));
    for (size_t i = 0; i < scenario->source_count && !receives; i++) {
        if (expectations_any(&scenario->sources[i]->expect) &&
            !scenario->sources[i]->kind->count_outcomes) {
            log_warning("nothing is received, so \"expect\" is not checked; add --receive IFACE");
            break;
        }
    }
    return true;
}

int foreground_run(const struct command_line *line, const char *command,
                   const struct run_settings *settings, struct scenario *scenario)
{
    FILE *out = scenario_uses_standard_output(scenario) ? stderr : stdout;
    struct error error;
    struct main_loop loop;
    struct monitor monitor;
    if (!monitor_configure(&monitor, line, &error) || !check_limits(settings, scenario, &error) ||
        !report_files_check(line, &error) || !report_files_spare_outputs(line, scenario, &error) ||
        !main_loop_open(&loop, &error))
        return log_failure(&error);
    struct run_settings own = *settings;
    own.plots_sources = monitor.samples;
    struct runtime *runtime = runtime_create(loop.base, &own, scenario, false, &error);
    int status = runtime ? STATUS_DONE : command_abort(line, command, &error);
    if (runtime) {
        command_begin(line, command);
        monitor.runtime = runtime;
        monitor_run(&monitor, &loop);
        runtime_finish(runtime);
        status = conclude(line, command, &monitor, settings->tolerance, out);
        runtime_free(runtime);
    }
    main_loop_close(&loop);
    return status;
}
