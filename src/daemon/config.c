#include "daemon/config.h"

#include <signal.h>
#include <sys/stat.h>

#include "base/log.h"
#include "scenario/scenario_flags.h"

bool config_load(const struct command_line *line, struct scenario_context needs,
                 struct scenario *config, struct error *error)
{
    const char *path = flags_text(line, "config");
    needs.needs_outputs = true;
    if (!scenario_from_flags(line, path, needs, config, error))
        return false;
    struct stat status;
    const char *directory = config->daemon.directory;
    if (!*directory || (stat(directory, &status) == 0 && S_ISDIR(status.st_mode)))
        return true;
    error_set(error, STATUS_BAD_INPUT,
              "%s: daemon.directory: %.400s is not a folder; create it, or name another", path,
              directory);
    scenario_free(config);
    return false;
}

static bool load_again(void *context, uint64_t seed, struct scenario *config, struct error *error)
{
    struct reloader *reloader = context;
    const char *path = flags_text(reloader->line, "config");
    struct stat status;
    if (!path || strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        return fail_running(error,
                            "the daemon has no config file to read again; start it with -c FILE");
    if (!config_load(reloader->line,
                     (struct scenario_context){.has_default_seed = true, .seed = seed}, config,
                     error))
        return false;
    if (daemon_config_needs_restart(&reloader->first, &config->daemon))
        log_warning("of the keys in \"daemon\", only \"directory\" changes without a restart");
    return true;
}

static void on_hangup(UNUSED evutil_socket_t number, UNUSED short what, void *argument)
{
    struct error error;
    json_t *result = runtime_reload(((struct reloader *)argument)->runtime, &error);
    if (result)
        log_info("reloaded on SIGHUP: %zu sources started and %zu stopped",
                 json_array_size(json_object_get(result, "sources")),
                 json_array_size(json_object_get(result, "stopped")));
    else
        log_warning("not reloaded, and nothing has changed: %s", error.text);
    json_decref(result);
}

void reloader_start(struct reloader *reloader, struct event_base *base)
{
    runtime_set_config_loader(reloader->runtime, load_again, reloader);
    reloader->hangup = evsignal_new(base, SIGHUP, on_hangup, reloader);
    if (reloader->hangup)
        evsignal_add(reloader->hangup, NULL);
}

void reloader_stop(struct reloader *reloader)
{
    if (reloader->hangup)
        event_free(reloader->hangup);
    signal(SIGHUP, SIG_IGN);
}
