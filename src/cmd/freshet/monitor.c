#include "cmd/freshet/monitor.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

#include "cmd/common/scenario_flags.h"
#include "measure/outcome_stats.h"
#include "report/report.h"
#include "util/clock.h"
#include "util/json_build.h"
#include "util/log.h"
#include "util/text.h"

#define SHOW_EVERY (500 * MILLISECOND)
#define SAMPLE_EVERY (100 * MILLISECOND)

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

static void free_sample(struct sample *sample)
{
    for (size_t i = 0; i < LIMIT_PLOTTED_SOURCES; i++)
        outcomes_free(sample->outcomes[i]);
}

static void add_sample(struct monitor *monitor, const struct progress *now)
{
    if (monitor->history_count == PROGRESS_SAMPLES) {
        monitor->history_count /= 2;
        monitor->ticks_per_sample *= 2;
        for (size_t i = 0; i < monitor->history_count; i++) {
            free_sample(&monitor->history[2 * i + 1]);
            monitor->history[i] = monitor->history[2 * i];
        }
    }
    struct sample *sample = &monitor->history[monitor->history_count++];
    sample->progress = *now;
    for (size_t i = 0; i < LIMIT_PLOTTED_SOURCES; i++)
        sample->outcomes[i] = runtime_outcomes(monitor->runtime, i);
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

bool monitor_configure(struct monitor *monitor, const struct command_line *line,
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

void monitor_run(struct monitor *monitor, struct main_loop *loop)
{
    struct timeval interval = clock_timeval(monitor->samples ? SAMPLE_EVERY : monitor->every);
    struct event *timer = event_new(loop->base, -1, EV_PERSIST, on_tick, monitor);
    if (monitor->shows || monitor->samples)
        evtimer_add(timer, &interval);
    main_loop_run(loop);
    event_free(timer);
    log_progress("");
}

/* `before` is NULL at the start. */
static void add_outcomes(json_t *interval, const struct outcomes *before,
                         const struct outcomes *after, double seconds)
{
    struct outcomes *between = must_allocate(1, sizeof *between);
    outcomes_add(between, after);
    if (before)
        outcomes_subtract(between, before);
    struct outcome_stats *stats = outcome_stats_create(between, ARRIVAL_CONNECTION, seconds, false);
    double failed = (double)(stats->failed - stats->failures[FAILURE_STOPPED]);
    json_t *times = json_object();
    json_set_figure(times, "p50", stats->response_time.p50);
    json_set_figure(times, "p99", stats->response_time.p99);
    report_set(interval, "response_time", times);
    json_set_figure(interval, "completions", (double)stats->completed / seconds);
    json_set_figure(interval, "failures", failed / (failed + (double)stats->completed));
    json_set_figure(interval, "goodput", stats->goodput);
    stats_free(connection_rows, stats);
    outcomes_free(between);
}

static json_t *list_intervals(const struct monitor *monitor, size_t source, bool is_real)
{
    json_t *intervals = json_array();
    for (size_t i = 1; i < monitor->history_count; i++) {
        const struct sample *before = &monitor->history[i - 1];
        const struct sample *after = &monitor->history[i];
        bool has_outcomes = source != ALL_SOURCES && after->outcomes[source];
        /* Answers go on after the last arrival, where `elapsed` stops. */
        bool by_wall = has_outcomes && is_real;
        double from = by_wall ? before->progress.wall_time : before->progress.elapsed;
        double seconds = (by_wall ? after->progress.wall_time : after->progress.elapsed) - from;
        if (seconds <= 0)
            continue;
        struct rates rates = rates_between(&before->progress, &after->progress, source);
        json_t *interval =
            json_pack("{sf sf sf}", "time", from, "pps", rates.pps, "bps", rates.bps);
        if (has_outcomes)
            add_outcomes(interval, before->outcomes[source], after->outcomes[source], seconds);
        json_array_append_new(intervals, interval);
    }
    return intervals;
}

void monitor_finish(struct monitor *monitor, json_t *report)
{
    /* The end replaces the last sample, so that the last interval is no sliver. */
    struct progress end = runtime_progress(monitor->runtime);
    if (monitor->history_count > 1)
        free_sample(&monitor->history[--monitor->history_count]);
    add_sample(monitor, &end);
    bool is_real = strcmp(report_text(report, "clock"), "real") == 0;
    report_set(report, "intervals", list_intervals(monitor, ALL_SOURCES, is_real));
    const json_t *sources = json_object_get(report, "sources");
    for (size_t i = 0; i < json_array_size(sources) && i < LIMIT_PLOTTED_SOURCES; i++)
        report_set(json_array_get(sources, i), "intervals", list_intervals(monitor, i, is_real));
    while (monitor->history_count > 0)
        free_sample(&monitor->history[--monitor->history_count]);
}
