/* The daemon's config: read at the start, and again on `reload` or SIGHUP. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/runtime.h"

bool config_load(const struct command_line *line, struct scenario_context needs,
                 struct scenario *config, struct error *error);

/* Refuses, as bad input, a file that a service could not open however often it were restarted. */
bool config_check_files(const struct scenario *config, struct error *error);

struct reloader {
    const struct command_line *line;
    struct daemon_config first;
    struct runtime *runtime;
    struct event *hangup;
    bool is_reloading, is_asked;
};

void reloader_start(struct reloader *reloader, struct event_base *base);
void reloader_stop(struct reloader *reloader);
