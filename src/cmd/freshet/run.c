/* freshet run */
#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/foreground.h"
#include "cmd/freshet/replicate.h"
#include "cmd/freshet/report_files.h"
#include "util/log.h"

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
        return log_failure(&error);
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
    {"Outputs (any of the first four replaces all of the file's)", output_flags},
    {"The run", scenario_flags},
    {"", run_flags},
    {"", replication_flags},
    {"Timing", timing_flags},
    {"One source, in place of a file", source_flags},
    {"Many hosts", shard_flags},
    {"Receiving", receive_flags},
    {"", limit_flags},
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
