/* The flags that describe or override a scenario, which both programs take. */
#pragma once

#include "cmd/common/flags.h"
#include "runtime/ports.h"

/* They are filled from the rows of their keys before main() runs. */
extern struct flag output_flags[], request_output_flags[], scenario_flags[], source_flags[];

#define NEEDS_TO_RUN                                                                               \
    ((struct scenario_context){                                                                    \
        .needs_sources = true, .needs_outputs = true, .open_devices = ports_open_devices})

/*
 * Loads the file with the flags applied. With no file, the source flags give its one source.
 * `needs` sets only what is needed, and a default seed.
 */
bool scenario_from_flags(const struct command_line *line, const char *path,
                         struct scenario_context needs, struct scenario *scenario,
                         struct error *error);

/* The same for a command that makes its one source itself. It takes over `source`. */
bool scenario_of_source(const struct command_line *line, json_t *source, struct scenario *scenario,
                        struct error *error);

/* Whether the flags name any output, and so replace the scenario's. */
bool flags_name_outputs(const struct command_line *line);

/* Those outputs, as in a scenario. */
json_t *flags_outputs(const struct command_line *line);

/* The source that the flags describe, or NULL in `*source` when there are none of them. */
bool source_from_flags(const struct command_line *line, json_t **source, struct error *error);

/* Names the flag behind an error about a value that came from one. Always false. */
bool flags_explain(const struct command_line *line, struct error *error);
