#include "cmd/freshet/progress.h"

#include <math.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define SHOW_EVERY (500 * MILLISECOND)
#define SAMPLE_EVERY (100 * MILLISECOND)

struct rates {
    double pps, bps;
};

static struct rates rates_between(const struct progress *before, const struct progress *after)
{
    double seconds = fmax(after->elapsed - before->elapsed, 1e-9);
    return (struct rates){
        fmax((double)after->totals.packets - (double)before->totals.packets, 0) / seconds,
        8 * fmax((double)after->totals.bytes - (double)before->totals.bytes, 0) / seconds};
}

static void show(struct monitor *monitor, const struct progress *now)
{
    struct rates rates = rates_between(&monitor->last_shown, now);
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

bool monitor_configure(struct monitor *monitor, const struct command_line *line,
                       struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    *monitor = (struct monitor){.keeps_lines = flags_has(line, "stats"),
                                .samples = flags_has(line, "html"),
                                .history_count = 1,
                                .ticks_per_sample = 1};
    monitor->shows = monitor->keeps_lines || (isatty(STDERR_FILENO) && !flags_has(line, "quiet"));
    if (!node_span(node_member(&flags, "stats"), &monitor->every)) {
        error_prefix(error, "--stats");
        return false;
    }
    monitor->every = monitor->every > 0 ? nanos_max(monitor->every, 10 * MILLISECOND) : SHOW_EVERY;
    return true;
}

void monitor_start(struct monitor *monitor, struct event_base *base, struct runtime *runtime)
{
    struct timeval interval = clock_timeval(monitor->samples ? SAMPLE_EVERY : monitor->every);
    monitor->runtime = runtime;
    monitor->timer = monitor->shows || monitor->samples
                         ? event_new(base, -1, EV_PERSIST, on_tick, monitor)
                         : NULL;
    if (monitor->timer)
        evtimer_add(monitor->timer, &interval);
}

void monitor_stop(struct monitor *monitor)
{
    if (monitor->timer)
        event_free(monitor->timer);
    log_progress("");
}

json_t *monitor_intervals(struct monitor *monitor)
{
    /* The end replaces the last sample, so that the last interval is no sliver. */
    struct progress end = runtime_progress(monitor->runtime);
    monitor->history_count -= monitor->history_count > 1;
    add_sample(monitor, &end);
    json_t *intervals = json_array();
    for (size_t i = 1; i < monitor->history_count; i++) {
        struct rates rates = rates_between(&monitor->history[i - 1], &monitor->history[i]);
        if (monitor->history[i].elapsed > monitor->history[i - 1].elapsed)
            json_array_append_new(intervals,
                                  json_pack("{sf sf sf}", "time", monitor->history[i - 1].elapsed,
                                            "pps", rates.pps, "bps", rates.bps));
    }
    return intervals;
}
