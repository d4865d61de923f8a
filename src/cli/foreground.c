#include "cli/foreground.h"

#include <math.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/text.h"
#include "cli/commands.h"
#include "report/report.h"
#include "runtime/main_loop.h"

#define PROGRESS_EVERY (500 * MILLISECOND)

struct meter {
    struct runtime *runtime;
    struct progress last;
    bool keeps_lines;
};

static void show_progress(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct meter *meter = argument;
    struct progress now = runtime_progress(meter->runtime);
    double seconds = fmax(now.elapsed - meter->last.elapsed, 1e-9);
    double packets = fmax((double)now.totals.packets - (double)meter->last.totals.packets, 0);
    double bytes = fmax((double)now.totals.bytes - (double)meter->last.totals.bytes, 0);
    char line[200] = "";
    text_append(line, sizeof line, "%.1f s", now.elapsed);
    if (now.fraction >= 0)
        text_append(line, sizeof line, " (%.0f%%)", 100 * fmin(now.fraction, 1));
    text_append(line, sizeof line, "  %s packets  %s  %s", phrase_count(now.totals.packets).text,
                phrase_scaled(packets / seconds, "pps").text,
                phrase_scaled(8 * bytes / seconds, "bit/s").text);
    if (now.totals.dropped + now.totals.skipped > 0)
        text_append(line, sizeof line, "  %s missed",
                    phrase_count(now.totals.dropped + now.totals.skipped).text);
    if (meter->keeps_lines)
        log_info("%s", line);
    else
        log_progress(line);
    meter->last = now;
}

static void run_with_progress(const struct command_line *line, struct main_loop *loop,
                              struct runtime *runtime, nanos every)
{
    struct meter meter = {.runtime = runtime, .keeps_lines = flags_has(line, "stats")};
    bool shows = meter.keeps_lines || (isatty(STDERR_FILENO) && !flags_has(line, "quiet"));
    struct event *timer =
        shows ? event_new(loop->base, -1, EV_PERSIST, show_progress, &meter) : NULL;
    struct timeval interval =
        clock_timeval(every > 0 ? nanos_max(every, 10 * MILLISECOND) : PROGRESS_EVERY);
    if (timer)
        evtimer_add(timer, &interval);
    main_loop_run(loop);
    if (timer)
        event_free(timer);
    log_progress("");
    runtime_finish(runtime);
}

static int conclude(const struct command_line *line, struct runtime *runtime, double tolerance,
                    FILE *out)
{
    json_t *report = runtime_report(runtime);

    bool missed = report_missed(report, tolerance);
    if (flags_has(line, "quiet") && !flags_has(line, "json") && !missed)
        json_decref(report);
    else
        command_print(line, report, report_print_run, out);
    fflush(out);
    if (runtime_failure(runtime))
        return log_failure(runtime_failure(runtime));
    if (runtime_input_failure(runtime))
        return log_failure(runtime_input_failure(runtime));
    /* Standard error may be holding the JSON, which must stay one object. */
    if (missed && out != stderr)
        log_info("more than %g of the packets were dropped or skipped; the report says why",
                 tolerance);
    return missed ? STATUS_MISSED : STATUS_DONE;
}

int foreground_run(const struct command_line *line, const struct run_settings *settings,
                   struct scenario *scenario)
{
    FILE *out = scenario_uses_standard_output(scenario) ? stderr : stdout;
    struct error error;
    struct main_loop loop;
    struct node flags = node_root(line->flags, NULL, &error);
    nanos every = 0;
    if (!node_span(node_member(&flags, "stats"), &every)) {
        error_prefix(&error, "--stats");
        return log_failure(&error);
    }
    if (!main_loop_open(&loop, &error))
        return log_failure(&error);
    struct runtime *runtime = runtime_create(loop.base, settings, scenario, false, &error);
    int status = runtime ? STATUS_DONE : log_failure(&error);
    if (runtime) {
        run_with_progress(line, &loop, runtime, every);
        status = conclude(line, runtime, settings->tolerance, out);
        runtime_free(runtime);
    }
    main_loop_close(&loop);
    return status;
}
