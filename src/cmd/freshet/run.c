/* freshet run */
#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/foreground.h"
#include "cmd/freshet/report_files.h"
#include "measure/run_stats.h"
#include "runtime/main_loop.h"
#include "study/replications.h"
#include "util/log.h"
#include "util/text.h"

static const struct flag replication_flags[] = {
    {"replications", 0, "N", "run N seeds, and report means with confidence intervals"},
    {0},
};

struct series_of_runs {
    struct main_loop loop;
    struct run_settings settings;
    struct replications runs;
    bool missed;
    struct error error;
};

static bool check_usage(const struct command_line *line, const char *path,
                        const struct scenario *first, uint64_t *count, struct error *error)
{
    static const char *const for_one_run[] = {"html", "junit", "shard", "start-at"};
    struct node flags = node_root(line->flags, NULL, error);
    if (!node_whole(node_member(&flags, "replications"), 2, LIMIT_REPLICATIONS, count))
        return flags_explain(line, error);
    for (size_t i = 0; i < LENGTH(for_one_run); i++)
        if (flags_has(line, for_one_run[i]))
            return fail_input(error, "--%s is for a single run; remove it, or --replications",
                              for_one_run[i]);
    if (scenario_uses_standard_output(first) || (path && strcmp(path, "-") == 0))
        return fail_input(error, "each replication reads the scenario and writes a file of its "
                                 "own; name files, and not -");
    return true;
}

static bool run_once(struct series_of_runs *series, struct scenario *scenario)
{
    struct runtime *runtime =
        runtime_create(series->loop.base, &series->settings, scenario, false, &series->error);
    if (!runtime)
        return false;
    event_base_dispatch(series->loop.base);
    runtime_finish(runtime);
    const struct error *failure =
        runtime_failure(runtime) ? runtime_failure(runtime) : runtime_input_failure(runtime);
    bool is_whole = !failure && !series->loop.was_interrupted;
    if (is_whole) {
        struct run_stats *run = runtime_measure(runtime, NULL);
        series->missed |=
            run_stats_missed(run, 0) > series->settings.tolerance || !run->verdict->passed;
        replications_add(&series->runs, run);
        stats_free(run_rows, run);
    } else if (failure) {
        series->error = *failure;
    } else {
        error_set(&series->error, STATUS_FAILED, "interrupted after %zu whole runs",
                  series->runs.count);
    }
    runtime_free(runtime);
    return is_whole;
}

static bool run_again(struct series_of_runs *series, const struct command_line *line,
                      const char *path, uint64_t seed)
{
    struct scenario scenario;
    json_object_set_new(line->flags, "seed",
                        json_integer((json_int_t)(seed % ((uint64_t)LIMIT_EXACT + 1))));
    if (!scenario_from_flags(line, path, NEEDS_TO_RUN, &scenario, &series->error))
        return false;
    bool ran = run_once(series, &scenario);
    scenario_free(&scenario);
    return ran;
}

/* Runs `first`, and then the same file again with each next seed. */
static int replicate(const struct command_line *line, const char *path,
                     struct run_settings settings, struct scenario *first)
{
    struct series_of_runs series = {.settings = settings};
    uint64_t count = 0;
    series.settings.numbers_files = true;
    if (!check_usage(line, path, first, &count, &series.error) ||
        !main_loop_open(&series.loop, &series.error))
        return log_failure(&series.error);
    bool ran = run_once(&series, first);
    for (uint64_t done = 1; ran && done < count; done++) {
        char progress[64] = "";
        text_append(progress, sizeof progress, "%s of %s runs", phrase_count(done).text,
                    phrase_count(count).text);
        log_progress(progress);
        ran = run_again(&series, line, path, first->seed + done);
    }
    log_progress("");
    main_loop_close(&series.loop);
    if (series.runs.count > 1)
        command_print(line, replications_report(&series.runs), report_print_replications, stdout);
    replications_free(&series.runs);
    if (ran && series.missed)
        log_info("at least one run missed a limit, or too many of its packets");
    return !ran ? log_failure(&series.error) : series.missed ? STATUS_MISSED : STATUS_DONE;
}

static bool has_end(const struct scenario *scenario, const struct run_settings *settings)
{
    bool all_end = true;
    for (size_t i = 0; i < scenario->source_count; i++)
        all_end &= scenario->sources[i]->starts_paused || scenario->sources[i]->ends_by_itself ||
                   scenario->sources[i]->duration != NEVER ||
                   scenario->sources[i]->packets != NO_LIMIT;
    return all_end || scenario->duration != NEVER || settings->packets != NO_LIMIT;
}

static int run(const struct command_line *line)
{
    struct error error;
    const char *path;
    struct run_settings settings;
    struct scenario scenario;
    if (!command_file(line, &path, &error) || !run_settings_from_flags(line, &settings, &error) ||
        !scenario_from_flags(line, path, NEEDS_TO_RUN, &scenario, &error))
        return command_abort(line, "run", &error);
    for (size_t i = 0; i < scenario.source_count; i++)
        if (scenario.sources[i]->starts_paused)
            log_warning("\"%s\" is paused, and only the daemon can resume it",
                        scenario.sources[i]->name);
    bool replicates = flags_has(line, "replications");
    int status = STATUS_BAD_INPUT;
    if (!has_end(&scenario, &settings))
        log_info(replicates
                     ? "a replication must end; add --duration or --packets"
                     : "this run has no --duration or --packets, so it goes on until Ctrl-C");
    if (!replicates)
        status = foreground_run(line, "run", &settings, &scenario);
    else if (has_end(&scenario, &settings))
        status = replicate(line, path, settings, &scenario);
    scenario_free(&scenario);
    return status;
}

static const struct flag_group groups[] = {
    {"Outputs (any that is named replaces all of the file's)", output_flags},
    {"Outputs to servers, for requests", request_output_flags},
    {"The run", scenario_flags},
    {"", run_flags},
    {"", replication_flags},
    {"Timing", timing_flags},
    {"One source, in place of a file", source_flags},
    {"Many hosts", shard_flags},
    {"Receiving", receive_flags},
    {"", limit_flags},
    {"Connections and requests", serve_flags},
    {"", failure_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command run_command = {
    .name = "run",
    .summary = "run a scenario in the foreground",
    .help = {"freshet run [SCENARIO] [FLAG...]\n\nRuns a scenario, or the one source that the "
             "flags describe, and prints a report.",
             groups,
             "  freshet run --model poisson --rate 10kpps --size imix --count 4 --duration 5s -w "
             "out.pcap\n"
             "  freshet run --rate 1kpps --duration 10s --to 127.0.0.1:9000\n"
             "  freshet run --model speech --count 500 --dscp EF -i lab0 --gateway 198.18.0.254\n"
             "  freshet run scenario.json --scale 2 --csv times.csv\n"},
    .run = run,
};
