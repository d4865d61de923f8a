/* Follows a run: its progress line, and its figures over time. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/main_loop.h"
#include "runtime/runtime.h"

#define PROGRESS_SAMPLES 256

struct sample {
    struct progress progress;
    struct outcomes *outcomes[LIMIT_PLOTTED_SOURCES]; /* NULL for a source of packets */
};

struct monitor {
    struct runtime *runtime;
    bool shows, keeps_lines, samples;
    nanos every;

    struct progress last_shown;
    nanos shown_at;
    struct sample history[PROGRESS_SAMPLES];
    size_t history_count;
    uint64_t ticks, ticks_per_sample;
};

/* From --stats, --quiet and --html. */
bool monitor_configure(struct monitor *monitor, const struct command_line *line,
                       struct error *error);

void monitor_run(struct monitor *monitor, struct main_loop *loop);

/* Once the run has ended: gives the report and its first sources their `intervals`. */
void monitor_finish(struct monitor *monitor, json_t *report);
