#include "cmd/freshetd/config.h"

#include <errno.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cmd/common/scenario_flags.h"
#include "io/file/destination.h"
#include "util/log.h"
#include "util/task.h"

static bool is_unwritable_file(const struct output_spec *spec, char path[PATH_MAX])
{
    return !spec->kind->is_network && !output_spec_is_standard_output(spec) &&
           !destination_is_writable(spec, path);
}

/* A service may not write beside its config, so such files go where its clients' files go. */
static void move_files_to_directory(struct scenario *config)
{
    const char *directory = config->daemon.directory;
    char path[PATH_MAX];
    for (size_t i = 0; i < config->output_count; i++) {
        struct output_spec *spec = config->outputs[i];
        if (!spec->folder || *spec->target == '/' || eaccess(spec->folder, W_OK) == 0 ||
            !is_unwritable_file(spec, path))
            continue;
        log_info("%s is not writable, so %s goes in %s", spec->folder, spec->target,
                 *directory || !getcwd(path, sizeof path) ? directory : path);
        spec->folder = *directory ? arena_copy_text(&spec->arena, directory) : NULL;
    }
}

bool config_check_files(const struct scenario *config, struct error *error)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < config->output_count; i++)
        if (is_unwritable_file(config->outputs[i], path))
            return fail_input(error,
                              "the output \"%s\" cannot write %.400s: %s; give a plain file name, "
                              "or create its folder for the service's user and add it to "
                              "ReadWritePaths= with `systemctl edit freshet`",
                              config->outputs[i]->name, path, strerror(errno));
    return true;
}

bool config_load(const struct command_line *line, struct scenario_context needs,
                 struct scenario *config, struct error *error)
{
    const char *path = flags_text(line, "config");
    needs.needs_outputs = true;
    needs.open_devices = ports_open_devices;
    if (!scenario_from_flags(line, path, needs, config, error))
        return false;
    struct stat status;
    const char *directory = config->daemon.directory;
    if (!*directory || (stat(directory, &status) == 0 && S_ISDIR(status.st_mode))) {
        move_files_to_directory(config);
        return true;
    }
    error_set(error, STATUS_BAD_INPUT,
              "%s: daemon.directory: %.400s is not a folder; create it, or name another", path,
              directory);
    scenario_free(config);
    return false;
}

static bool load_again(void *context, uint64_t seed, struct scenario *config, struct error *error)
{
    struct reloader *reloader = context;
    if (!config_load(reloader->line,
                     (struct scenario_context){.has_default_seed = true, .seed = seed}, config,
                     error))
        return false;
    if (daemon_config_needs_restart(&reloader->first, &config->daemon))
        log_warning("of the keys in \"daemon\", only \"directory\" changes without a restart");
    return true;
}

static void reload_once(struct reloader *reloader)
{
    struct error error;
    json_t *result = runtime_reload(reloader->runtime, &error);
    if (result)
        log_info("reloaded on SIGHUP: %zu sources started and %zu stopped",
                 json_array_size(json_object_get(result, "sources")),
                 json_array_size(json_object_get(result, "stopped")));
    else
        log_warning("not reloaded, and nothing has changed: %s", error.text);
    json_decref(result);
}

static void reload(void *argument)
{
    struct reloader *reloader = argument;
    for (reloader->is_reloading = true; reloader->is_asked;) {
        reloader->is_asked = false;
        reload_once(reloader);
    }
    reloader->is_reloading = false;
}

static void on_hangup(UNUSED evutil_socket_t number, UNUSED short what, void *argument)
{
    struct reloader *reloader = argument;
    struct error error;
    reloader->is_asked = true;
    if (!reloader->is_reloading && !task_start(reload, reloader, &error))
        log_warning("not reloaded, and nothing has changed: %s", error.text);
}

void reloader_start(struct reloader *reloader, struct event_base *base)
{
    const char *path = flags_text(reloader->line, "config");
    struct stat status;
    /* A pipe can be read only once. */
    if (path && strcmp(path, "-") != 0 && (stat(path, &status) < 0 || S_ISREG(status.st_mode)))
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
