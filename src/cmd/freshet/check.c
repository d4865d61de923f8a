/* freshet check */
#include <math.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "report/template.h"
#include "util/log.h"

static json_t *describe_source(const struct source *source, nanos duration)
{
    struct load load = source_first_load(source);
    double pps = source_packet_rate(source, load);
    /* A profile that does not repeat says little about the long run, so a bounded run's own mean is
     * given. */
    nanos length =
        nanos_min(source->duration, duration == NEVER ? NEVER : duration - source->start);
    if (source->profile && !source->profile->period && length > 0 && length != NEVER)
        pps = source->model.mean_rate * source->batch.mean * load.pace * load.population *
              (double)(profile_area(source->profile, length) / length);
    double peak = source->model.peak_rate * load.pace * load.copies * source->batch.most;
    if (source->profile && !source->model.kind->scales_population)
        peak *= source->profile->peak;
    bool bounded = isfinite(peak) && isfinite(source->batch.dist.most);
    double open = source_held_at_once(source, (struct run_extent){duration, NO_LIMIT, 1});
    return json_pack(
        "{ss ss sI sf sf sf so sI so*}", "name", source->name, "model", source->model.kind->name,
        "count", (json_int_t)round(load.population), "mean_size", source->size.mean, "pps", pps,
        "bps", 8 * pps * source->size.mean, "peak_pps", bounded ? json_real(peak) : json_null(),
        "memory", (json_int_t)(source_memory(source, load.copies) + open * source->holding.bytes),
        "open", source->holding.bytes > 0 ? json_integer((json_int_t)round(open)) : NULL);
}

static json_t *describe(const struct scenario *scenario)
{
    json_t *sources = json_array();
    double pps = 0;
    double bps = 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        json_t *entry = describe_source(scenario->sources[i], scenario->duration);
        pps += report_number(entry, "pps");
        bps += report_number(entry, "bps");
        json_array_append_new(sources, entry);
    }
    return json_pack("{sf sf sI so}", "pps", pps, "bps", bps, "memory",
                     (json_int_t)scenario_memory(scenario), "sources", sources);
}

static void print_loads(const json_t *report, FILE *out)
{
    const json_t *sources = json_object_get(report, "sources");
    template_print_rows(out, sources, TEMPLATE_MAX_ROWS, json_array_size(sources),
                        "SOURCE=name:text,MODEL=model:text,COPIES=count,SIZE=mean_size:5,"
                        "MEAN=pps:pps,LOAD=bps:bit/s,PEAK=peak_pps:pps|unbounded,OPEN=open");
    template_print(out, report,
                   "\nIn all, {pps:pps} and {bps:bit/s}, in about {memory:B} of memory.\n");
}

static int check(const struct command_line *line)
{
    struct error error;
    const char *path;
    struct scenario scenario;
    /* A file with no sources may be the daemon's config. */
    if (!command_file(line, &path, &error) ||
        !scenario_from_flags(line, path, (struct scenario_context){.needs_sources = !path},
                             &scenario, &error))
        return log_failure(&error);
    bool can_run = scenario_can_hold(&scenario, WHOLE_RUN(&scenario), &error);
    if (can_run)
        command_print(line, describe(&scenario), print_loads, stdout);
    scenario_free(&scenario);
    return can_run ? STATUS_DONE : log_failure(&error);
}

static const struct flag_group groups[] = {
    {"Outputs to check it against, none of which is opened", output_flags},
    {"Outputs to servers, for requests", request_output_flags},
    {"The run", scenario_flags},
    {"One source, in place of a file", source_flags},
    {"Other", report_flags},
    {0},
};

const struct command check_command = {
    .name = "check",
    .summary = "validate a scenario, and predict its load and memory",
    .help = {"freshet check [SCENARIO] [FLAG...]\n\nValidates a scenario and prints each source's "
             "mean and peak load. It sends nothing.",
             groups,
             "  freshet check scenario.json\n"
             "  freshet check --model speech --count 500\n"},
    .run = check,
};
