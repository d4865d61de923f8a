#include "cmd/freshet/foreground.h"

#include "cmd/freshet/commands.h"
#include "cmd/freshet/progress.h"
#include "cmd/freshet/report_files.h"
#include "measure/run_stats.h"
#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/main_loop.h"
#include "util/log.h"

static int conclude(const struct command_line *line, const char *command, struct monitor *monitor,
                    double tolerance, FILE *out)
{
    struct runtime *runtime = monitor->runtime;
    struct run_stats *run = runtime_measure(runtime, NULL);
    bool missed = !verdict_limits_outages(run->verdict) && run_stats_missed(run, tolerance);
    if (run->verdict->checks.count > 0 || (run->received && missed) || flags_has(line, "junit") ||
        flags_has(line, "html"))
        verdict_add_missed(run, tolerance);
    bool passed = run->verdict->passed;
    json_t *report = run_stats_finish(run, false);
    const struct error *failure =
        runtime_failure(runtime) ? runtime_failure(runtime) : runtime_input_failure(runtime);
    if (failure)
        command_note_failure(report, failure->text);
    if (monitor->samples)
        report_set(report, "intervals", monitor_intervals(monitor));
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
    if (settings->shard.is_named && scenario->seed_is_drawn)
        return fail_input(error, "--shard needs a seed, so that the shards are parts of one run; "
                                 "give each the same --seed N");
    for (size_t i = 0; i < scenario->output_count; i++)
        has_replies |= strcmp(scenario->outputs[i]->kind->name, "udp") == 0;
    if (expectations_any(&settings->expect) && !receives && !has_replies)
        return fail_input(error, "--max-loss, --max-latency, --max-outage and --min-rate judge "
                                 "what comes back; add --receive IFACE");
    if (settings->expect.outage >= 0 && !receives)
        return fail_input(error, "--max-outage cannot be judged by a server's replies; add "
                                 "--receive IFACE, or use --max-loss");
    for (size_t i = 0; i < scenario->source_count && !receives; i++) {
        if (expectations_any(&scenario->sources[i]->expect)) {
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
    struct runtime *runtime = runtime_create(loop.base, settings, scenario, false, &error);
    int status = runtime ? STATUS_DONE : command_abort(line, command, &error);
    if (runtime) {
        command_begin(line, command);
        monitor_start(&monitor, loop.base, runtime);
        main_loop_run(&loop);
        monitor_stop(&monitor);
        runtime_finish(runtime);
        status = conclude(line, command, &monitor, settings->tolerance, out);
        runtime_free(runtime);
    }
    main_loop_close(&loop);
    return status;
}
