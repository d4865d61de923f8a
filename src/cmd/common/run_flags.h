/* The flags that say how a run is driven. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/settings.h"

extern const struct flag timing_flags[], shard_flags[];
extern struct flag run_flags[], receive_flags[], limit_flags[], serve_flags[], failure_flags[];

bool run_settings_from_flags(const struct command_line *line, struct run_settings *settings,
                             struct error *error);
