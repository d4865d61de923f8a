/* freshetd */
#include <sys/stat.h>
#include <unistd.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshetd/config.h"
#include "cmd/freshetd/listener.h"
#include "cmd/freshetd/supervisor.h"
#include "control/metrics.h"
#include "control/server.h"
#include "control/socket.h"
#include "report/rates.h"
#include "report/report.h"
#include "runtime/main_loop.h"
#include "runtime/state_file.h"
#include "util/files.h"
#include "util/log.h"
#include "util/task.h"

#define SECONDS_TO_STOP 9

/* For requests that were under way when it stopped. */
#define TASK_TIMEOUT (200 * MILLISECOND)

static struct flag daemon_flags[] = {
    {"config", 'c', "FILE", "a scenario, which may have no sources"},
    {.name = "socket"},
    {.name = "state"},
    {"log-level", 0, "LEVEL", "error, warning, info (the default) or debug"},
    {"json", 0, NULL, "print the last report as one JSON object"},
    {0},
};

static const struct flag_group groups[] = {
    {"Outputs (any that is named replaces all of the config's)", output_flags},
    {"Outputs to servers, for requests", request_output_flags},
    {"The config's sources", scenario_flags},
    {"Receiving", receive_flags},
    {"", serve_flags},
    {"Timing", timing_flags},
    {"Other", daemon_flags},
    {0},
};

static const struct command_help help = {
    "freshetd [-c CONFIG] [-s SOCKET] [FLAG...]\n\nRuns sources in real time, and takes commands "
    "on a Unix socket. It stays in the foreground.",
    groups,
    "  freshetd -s ./control.sock -w out.pcap\n"
    "  freshetd -i lab0 --gateway 198.18.0.254\n"
    "  freshetd -c soak.json\n",
};

static int fail_to_start(const struct error *error)
{
    int status = log_failure(error);
    listener_refuse_waiting(error);
    return status;
}

struct daemon {
    const struct command_line *line;
    struct main_loop loop;
    struct listener listener;
    struct metrics *metrics;
    struct state_file *state;
    struct runtime *runtime;
    struct server *server;
    struct supervisor *supervisor;
    struct reloader reloader;
};

static bool open_state(struct daemon *daemon, struct scenario *config, struct error *error)
{
    const char *flag = flags_text(daemon->line, "state");
    const char *path = flag ? flag : config->daemon.state;
    if (!*path)
        return true;
    daemon->state = state_file_open(path, error);
    if (daemon->state)
        state_file_adjust_config(daemon->state, config);
    return daemon->state != NULL;
}

static bool start(struct daemon *daemon, const struct run_settings *settings,
                  struct scenario *config, struct error *error)
{
    struct event_base *base = daemon->loop.base;
    if (!open_state(daemon, config, error))
        return false;
    if (config->daemon.metrics.port &&
        !(daemon->metrics = metrics_listen(base, &config->daemon.metrics, error)))
        return false;
    daemon->runtime =
        runtime_create(base, settings, config, flags_name_outputs(daemon->line), error);
    if (!daemon->runtime ||
        (daemon->state && !runtime_restore(daemon->runtime, daemon->state, error)) ||
        !tasks_open(base, error) ||
        !(daemon->server = server_create(base, daemon->listener.fd, daemon->runtime, error)))
        return false;
    metrics_attach(daemon->metrics, daemon->runtime);
    daemon->reloader = (struct reloader){daemon->line, config->daemon, .runtime = daemon->runtime};
    reloader_start(&daemon->reloader, base);
    listener_link(&daemon->listener);
    /* Last, because SIGHUP may follow readiness at once. */
    daemon->supervisor = supervisor_create(base, daemon->runtime, error);
    return daemon->supervisor != NULL;
}

static void finish(void *runtime)
{
    runtime_finish(runtime);
}

static int report(const struct daemon *daemon, FILE *out)
{
    struct stat status;
    if (fstat(fileno(out), &status) == 0 && S_ISREG(status.st_mode)) /* which needs no reader */
        main_loop_lift_deadline();
    json_t *report = runtime_report(daemon->runtime);
    if (out == stdout) /* standard error may be about to hold the JSON */
        report_log_warnings(report);
    if (!flags_has(daemon->line, "json"))
        report_keep_true_rates(report);
    (flags_has(daemon->line, "json") ? report_print_json : report_print_run)(report, out);
    fflush(out);
    main_loop_lift_deadline();
    json_decref(report);
    if (runtime_failure(daemon->runtime))
        return log_failure(runtime_failure(daemon->runtime));
    return out != stdout && (fflush(out) != 0 || ferror(out)) ? STATUS_FAILED : STATUS_DONE;
}

static int serve(struct daemon *daemon, const struct run_settings *settings,
                 struct scenario *config)
{
    struct error error;
    FILE *out = scenario_uses_standard_output(config) ? stderr : stdout;
    main_loop_stop_within(SECONDS_TO_STOP);
    int status = start(daemon, settings, config, &error) ? STATUS_DONE : fail_to_start(&error);
    if (daemon->supervisor) {
        log_info("listening on %s", daemon->listener.path);
        main_loop_run(&daemon->loop);
        supervisor_stop(daemon->supervisor);
    }
    if (daemon->server) {
        reloader_stop(&daemon->reloader);
        task_run(finish, daemon->runtime);
    }
    bool is_alone = tasks_close(TASK_TIMEOUT);
    /* Before the reply to `shutdown` leaves, so that a script may start the next daemon at once. */
    listener_withdraw(&daemon->listener);
    state_file_unlock(daemon->state);
    if (is_alone)
        metrics_free(daemon->metrics);
    if (daemon->server) {
        server_free(daemon->server);
        int outcome = report(daemon, out);
        status = outcome ? outcome : status;
    }
    if (!is_alone) { /* a request that is stuck, as on a name server, may still use the rest */
        runtime_abandon(daemon->runtime);
        _exit(files_finish_output() ? status : STATUS_FAILED);
    }
    if (daemon->supervisor)
        supervisor_free(daemon->supervisor);
    if (daemon->runtime)
        runtime_free(daemon->runtime);
    state_file_close(daemon->state);
    return status;
}

static bool configure(const struct command_line *line, struct run_settings *settings,
                      struct scenario *config, struct error *error)
{
    if (line->word_count > 0)
        return fail_input(error, "\"%s\" is not a flag; name a config with -c", line->words[0]);
    if (flags_has(line, "log-level") && !log_set_level(flags_text(line, "log-level"), error))
        return false;
    if (!run_settings_from_flags(line, settings, error))
        return false;
    settings->is_daemon = true;
    if (!config_load(line, (struct scenario_context){0}, config, error))
        return false;
    if (supervisor_is_present() && !config_check_files(config, error)) {
        scenario_free(config);
        return false;
    }
    if (config->source_count == 0 && (flags_has(line, "scale") || flags_has(line, "duration")))
        log_warning("--scale and --duration affect only the config's sources, and there are none; "
                    "give a client's sources their own \"scale\" or \"duration\"");
    return true;
}

static int run(const struct command_line *line)
{
    struct error error;
    struct run_settings settings;
    struct scenario config;
    if (!configure(line, &settings, &config, &error))
        return fail_to_start(&error);
    struct daemon daemon = {.line = line};
    bool has_loop = main_loop_open(&daemon.loop, &error);
    bool listens = has_loop && listener_open(&daemon.listener, flags_text(line, "socket"),
                                             &config.daemon, &error);
    int status = listens ? serve(&daemon, &settings, &config) : fail_to_start(&error);
    if (listens)
        close(daemon.listener.fd);
    if (has_loop)
        main_loop_close(&daemon.loop);
    scenario_free(&config);
    return status;
}

int main(int argc, char **argv)
{
    struct error error;
    struct command_line line;
    log_as_service();
    flags_complete(daemon_flags, daemon_keys);
    if (!flags_parse(&line, &help, argc, argv, &error))
        return fail_to_start(&error);
    int status = run(&line);
    flags_free(&line);
    return files_finish_output() ? status : STATUS_FAILED;
}
