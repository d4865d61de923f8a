#include "cmd/freshet/foreground.h"

#include <math.h>
#include <unistd.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "measure/run_stats.h"
#include "measure/verdict.h"
#include "runtime/main_loop.h"
#include "util/advice.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define SHOW_EVERY (500 * MILLISECOND)
#define SAMPLE_EVERY (100 * MILLISECOND)
#define PROGRESS_SAMPLES 256

/* Follows a run: its progress line, and its rate over time. */
struct monitor {
    struct runtime *runtime;
    bool shows, keeps_lines, samples;
    nanos every;

    struct progress last_shown;
    nanos shown_at;
    struct progress history[PROGRESS_SAMPLES];
    size_t history_count;
    uint64_t ticks, ticks_per_sample;
};

struct rates {
    double pps, bps;
};

#define ALL_SOURCES SIZE_MAX

static struct rates rates_between(const struct progress *before, const struct progress *after,
                                  size_t source)
{
    double seconds = fmax(after->elapsed - before->elapsed, 1e-9);
    struct totals sent = source == ALL_SOURCES ? totals_since(after->totals, before->totals)
                                               : totals_since(after->first_sources[source],
                                                              before->first_sources[source]);
    return (struct rates){(double)sent.packets / seconds, 8 * (double)sent.bytes / seconds};
}

static void show(struct monitor *monitor, const struct progress *now)
{
    struct rates rates = rates_between(&monitor->last_shown, now, ALL_SOURCES);
    char line[200] = "";
    text_append(line, sizeof line, "%.1f s", now->elapsed);
    if (now->fraction > 0)
        text_append(line, sizeof line, " (%.0f%%, %.0f s left)", 100 * fmin(now->fraction, 1),
                    now->wall_time * fmax(1 / now->fraction - 1, 0));
    text_append(line, sizeof line, "  %s packets  %s  %s", phrase_count(now->totals.packets).text,
                phrase_scaled(rates.pps, "pps").text, phrase_scaled(rates.bps, "bit/s").text);
    if (now->totals.dropped + now->totals.skipped > 0)
        text_append(line, sizeof line, "  %s missed",
                    phrase_count(now->totals.dropped + now->totals.skipped).text);
    if (monitor->keeps_lines)
        log_info("%s", line);
    else
        log_progress(line);
    monitor->last_shown = *now;
}

static void add_sample(struct monitor *monitor, const struct progress *now)
{
    if (monitor->history_count == PROGRESS_SAMPLES) {
        monitor->history_count /= 2;
        monitor->ticks_per_sample *= 2;
        for (size_t i = 0; i < monitor->history_count; i++)
            monitor->history[i] = monitor->history[2 * i];
    }
    monitor->history[monitor->history_count++] = *now;
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct monitor *monitor = argument;
    struct progress now = runtime_progress(monitor->runtime);
    if (monitor->samples && ++monitor->ticks % monitor->ticks_per_sample == 0)
        add_sample(monitor, &now);
    if (monitor->shows &&
        (!monitor->samples || clock_monotonic() - monitor->shown_at >= monitor->every)) {
        show(monitor, &now);
        monitor->shown_at = clock_monotonic();
    }
}

/* From --stats, --quiet and --html. */
static bool monitor_configure(struct monitor *monitor, const struct command_line *line,
                              struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    *monitor = (struct monitor){.keeps_lines = flags_has(line, "stats"),
                                .samples = flags_has(line, "html"),
                                .history_count = 1,
                                .ticks_per_sample = 1};
    monitor->shows = monitor->keeps_lines || (isatty(STDERR_FILENO) && !flags_has(line, "quiet"));
    if (!node_span(node_member(&flags, "stats"), &monitor->every))
        return flags_explain(line, error);
    monitor->every = monitor->every > 0 ? nanos_max(monitor->every, 10 * MILLISECOND) : SHOW_EVERY;
    return true;
}

static void monitor_run(struct monitor *monitor, struct main_loop *loop)
{
    struct timeval interval = clock_timeval(monitor->samples ? SAMPLE_EVERY : monitor->every);
    struct event *timer = event_new(loop->base, -1, EV_PERSIST, on_tick, monitor);
    if (monitor->shows || monitor->samples)
        evtimer_add(timer, &interval);
    main_loop_run(loop);
    event_free(timer);
    log_progress("");
}

static json_t *list_intervals(const struct monitor *monitor, size_t source)
{
    json_t *intervals = json_array();
    for (size_t i = 1; i < monitor->history_count; i++) {
        struct rates rates = rates_between(&monitor->history[i - 1], &monitor->history[i], source);
        if (monitor->history[i].elapsed > monitor->history[i - 1].elapsed)
            json_array_append_new(intervals,
                                  json_pack("{sf sf sf}", "time", monitor->history[i - 1].elapsed,
                                            "pps", rates.pps, "bps", rates.bps));
    }
    return intervals;
}

/* Once the run has ended: `time`, `pps` and `bps` of each interval. */
static void add_intervals(struct monitor *monitor, json_t *report)
{
    /* The end replaces the last sample, so that the last interval is no sliver. */
    struct progress end = runtime_progress(monitor->runtime);
    monitor->history_count -= monitor->history_count > 1;
    add_sample(monitor, &end);
    report_set(report, "intervals", list_intervals(monitor, ALL_SOURCES));
    const json_t *sources = json_object_get(report, "sources");
    for (size_t i = 0; i < json_array_size(sources) && i < LIMIT_PLOTTED_SOURCES; i++)
        report_set(json_array_get(sources, i), "intervals", list_intervals(monitor, i));
}

static int conclude(const struct command_line *line, const char *command, struct monitor *monitor,
                    double tolerance, FILE *out)
{
    struct runtime *runtime = monitor->runtime;
    struct run_stats *run = runtime_measure(runtime, NULL);
    bool missed = !verdict_limits_outages(run->verdict) && run_stats_missed(run, tolerance);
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
        add_intervals(monitor, report);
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
