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

static void show(struct follower *follower, const struct progress *now)
{
    struct rates rates = rates_between(&follower->last_shown, now);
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
    if (follower->keeps_lines)
        log_info("%s", line);
    else
        log_progress(line);
    follower->last_shown = *now;
}

static void remember(struct follower *follower, const struct progress *now)
{
    if (follower->history_count == PROGRESS_SAMPLES) {
        follower->history_count /= 2;
        follower->ticks_per_sample *= 2;
        for (size_t i = 0; i < follower->history_count; i++)
            follower->history[i] = follower->history[2 * i];
    }
    follower->history[follower->history_count++] = *now;
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct follower *follower = argument;
    struct progress now = runtime_progress(follower->runtime);
    if (follower->samples && ++follower->ticks % follower->ticks_per_sample == 0)
        remember(follower, &now);
    if (follower->shows &&
        (!follower->samples || clock_monotonic() - follower->shown_at >= follower->every)) {
        show(follower, &now);
        follower->shown_at = clock_monotonic();
    }
}

bool follower_configure(struct follower *follower, const struct command_line *line,
                        struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    *follower = (struct follower){.keeps_lines = flags_has(line, "stats"),
                                  .samples = flags_has(line, "html"),
                                  .history_count = 1,
                                  .ticks_per_sample = 1};
    follower->shows = follower->keeps_lines || (isatty(STDERR_FILENO) && !flags_has(line, "quiet"));
    if (!node_span(node_member(&flags, "stats"), &follower->every)) {
        error_prefix(error, "--stats");
        return false;
    }
    follower->every =
        follower->every > 0 ? nanos_max(follower->every, 10 * MILLISECOND) : SHOW_EVERY;
    return true;
}

void follower_start(struct follower *follower, struct event_base *base, struct runtime *runtime)
{
    struct timeval interval = clock_timeval(follower->samples ? SAMPLE_EVERY : follower->every);
    follower->runtime = runtime;
    follower->timer = follower->shows || follower->samples
                          ? event_new(base, -1, EV_PERSIST, on_tick, follower)
                          : NULL;
    if (follower->timer)
        evtimer_add(follower->timer, &interval);
}

void follower_stop(struct follower *follower)
{
    if (follower->timer)
        event_free(follower->timer);
    log_progress("");
}

json_t *follower_intervals(struct follower *follower)
{
    /* The end replaces the last sample, so that the last interval is no sliver. */
    struct progress end = runtime_progress(follower->runtime);
    follower->history_count -= follower->history_count > 1;
    remember(follower, &end);
    json_t *intervals = json_array();
    for (size_t i = 1; i < follower->history_count; i++) {
        struct rates rates = rates_between(&follower->history[i - 1], &follower->history[i]);
        if (follower->history[i].elapsed > follower->history[i - 1].elapsed)
            json_array_append_new(intervals,
                                  json_pack("{sf sf sf}", "time", follower->history[i - 1].elapsed,
                                            "pps", rates.pps, "bps", rates.bps));
    }
    return intervals;
}
