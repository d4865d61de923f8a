#include "cmd/freshet/trials.h"

#include <math.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "util/log.h"
#include "util/text.h"

/* RFC 2544's waits around a trial of 60 s. Shorter trials wait in proportion. */
#define FULL_TRIAL (60 * SECOND)
#define FULL_LINGER (2 * SECOND)
#define FULL_SETTLE (5 * SECOND)
#define FULL_LEARNING_WAIT (2 * SECOND)
#define LEAST_LINGER (200 * MILLISECOND)

const struct flag trial_flags[] = {
    {"trial", 0, "TIME", "the length of each trial (default 60s; 10s for search)"},
    {"resolution", 0, "FRACTION", "stop when the result is known to within this"},
    {"settle", 0, "TIME", "the pause between trials (default 5s; less for short ones)"},
    {"between-trials", 0, "COMMAND", "run this before each trial, to empty the device"},
    {"seed", 0, "N", "the random seed, which every trial reuses"},
    {"tolerance", 0, "FRACTION", "the shortfall that a trial may have (default 0.01)"},
    {0},
};

bool trials_read_list(const struct command_line *line, const char *flag, const char *otherwise,
                      item_reader *read, void *context, struct error *error)
{
    json_t *uses = json_object_get(line->every, flag);
    for (size_t i = 0; i < (uses ? json_array_size(uses) : 1); i++) {
        const char *text = uses ? json_string_value(json_array_get(uses, i)) : otherwise;
        for (size_t length; *(text += strspn(text, ", ")); text += length) {
            char item[64];
            length = strcspn(text, ",");
            snprintf(item, sizeof item, "%.*s", (int)length, text);
            if (!read(context, item, error)) {
                error_prefix(error, "--%s", flag);
                return false;
            }
        }
    }
    return true;
}

int trials_find_test(const char *tests, const char *name, struct error *error)
{
    char spelled[64];
    char advice[200];
    snprintf(spelled, sizeof spelled, "%s", name);
    for (char *dash = spelled; (dash = strchr(dash, '-'));)
        *dash = '_';
    int position = words_find_any_case(tests, spelled);
    words_suggest(tests, spelled, advice, sizeof advice);
    if (position < 0)
        error_set(error, STATUS_BAD_INPUT, "unknown test \"%s\"; %s", name, advice);
    return position;
}

json_t *trials_seed(const struct command_line *line)
{
    return flags_has(line, "seed") ? json_incref(json_object_get(line->flags, "seed"))
                                   : json_integer((json_int_t)random_fresh_seed());
}

bool trials_from_flags(struct trials *trials, const struct command_line *line)
{
    struct error *error = &trials->error;
    struct node flags = node_root(line->flags, NULL, error);
    double seconds = nanos_to_seconds(trials->duration);
    if (!run_settings_from_flags(line, &trials->settings, error))
        return false;
    bool valid = node_quantity(node_member(&flags, "trial"), DIMENSION_TIME, 0.01, LIMIT_SECONDS,
                               &seconds) &&
                 node_fraction(node_member(&flags, "resolution"), &trials->resolution) &&
                 (trials->resolution > 0 ||
                  node_fail(node_member(&flags, "resolution"), "give a fraction above 0"));
    trials->between_command = flags_text(line, "between-trials");
    trials->duration = nanos_from_seconds(seconds);
    trials->resolution = fmax(trials->resolution, 1e-6);
    trials->settle = nanos_min(FULL_SETTLE, trials->duration / (FULL_TRIAL / FULL_SETTLE));
    trials->learning_wait =
        nanos_min(FULL_LEARNING_WAIT, trials->duration / (FULL_TRIAL / FULL_LEARNING_WAIT));
    if (!valid || !node_span(node_member(&flags, "settle"), &trials->settle))
        return flags_explain(line, error);
    /* Catching up after a stall would hit the device with a burst that nobody asked for. */
    if (!flags_has(line, "max-lag"))
        trials->settings.max_lag = MILLISECOND;
    if (!flags_has(line, "tolerance"))
        trials->settings.tolerance = 0.01;
    if (!flags_has(line, "linger"))
        trials->settings.linger = nanos_min(
            FULL_LINGER, nanos_max(LEAST_LINGER, trials->duration / (FULL_TRIAL / FULL_LINGER)));
    return true;
}

int command_conclude_trials(const struct command_line *line, const char *command, json_t *report,
                            report_printer *print_text, struct trials *trials, bool ran)
{
    json_object_set(report, "flows", trials->flows);
    json_object_set(report, "warnings", trials->warnings);
    if (!ran)
        command_note_failure(report, trials->error.text);
    trials_close(trials);
    if (!ran && trials->count <= 1 && !trials->loop.was_interrupted) {
        json_decref(report);
        return command_abort(line, command, &trials->error);
    }
    int status = command_deliver(line, command, report, print_text, stdout);
    return ran ? status : log_failure(&trials->error);
}
