/* Follows a run: its progress line, and its rate over time. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/runtime.h"

#define PROGRESS_SAMPLES 256

struct monitor {
    struct runtime *runtime;
    bool shows, keeps_lines, samples;
    nanos every;

    struct progress last_shown;
    nanos shown_at;
    struct progress history[PROGRESS_SAMPLES];
    size_t history_count;
    uint64_t ticks, ticks_per_sample;
    struct event *timer;
};

/* From --stats, --quiet and --html. */
bool monitor_configure(struct monitor *monitor, const struct command_line *line,
                       struct error *error);
void monitor_start(struct monitor *monitor, struct event_base *base, struct runtime *runtime);
void monitor_stop(struct monitor *monitor);

/* Once the run has ended: `time`, `pps` and `bps` of each interval. */
json_t *monitor_intervals(struct monitor *monitor);
