/* freshetd */
#include <unistd.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshetd/config.h"
#include "cmd/freshetd/listener.h"
#include "cmd/freshetd/supervisor.h"
#include "control/metrics.h"
#include "control/server.h"
#include "control/socket.h"
#include "report/report.h"
#include "runtime/main_loop.h"
#include "util/files.h"
#include "util/log.h"

static const struct flag daemon_flags[] = {
    {"config", 'c', "FILE", "a scenario, which may have no sources"},
    {"socket", 's', "PATH", "the control socket ($FRESHET_SOCKET, or " DEFAULT_SOCKET ")"},
    {"log-level", 0, "LEVEL", "error, warning, info (the default) or debug"},
    {"json", 0, NULL, "print the last report as one JSON object"},
    {0},
};

static const struct flag_group groups[] = {
    {"Outputs (any of the first four replaces all of the config's)", output_flags},
    {"The config's sources", scenario_flags},
    {"Receiving", receive_flags},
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

static void print_last_report(const struct command_line *line, struct runtime *runtime, FILE *out)
{
    json_t *report = runtime_report(runtime);
    (flags_has(line, "json") ? report_print_json : report_print_run)(report, out);
    json_decref(report);
}

static int fail_to_start(const struct error *error)
{
    int status = log_failure(error);
    listener_refuse_waiting(error);
    return status;
}

static int serve(const struct command_line *line, struct main_loop *loop,
                 const struct run_settings *settings, struct scenario *config,
                 const struct listener *listener)
{
    struct error error;
    FILE *out = scenario_uses_standard_output(config) ? stderr : stdout;
    struct metrics *metrics = NULL;
    if (config->daemon.metrics.port) {
        metrics = metrics_listen(loop->base, &config->daemon.metrics, &error);
        if (!metrics) {
            listener_withdraw(listener);
            return fail_to_start(&error);
        }
    }
    struct runtime *runtime =
        runtime_create(loop->base, settings, config, flags_name_outputs(line), &error);
    struct server *server =
        runtime ? server_create(loop->base, listener->fd, runtime, &error) : NULL;
    int status = server ? STATUS_DONE : fail_to_start(&error);
    if (server) {
        metrics_attach(metrics, runtime);
        struct reloader reloader = {.line = line, .first = config->daemon, .runtime = runtime};
        reloader_start(&reloader, loop->base);
        listener_link(listener);
        /* Last, because SIGHUP may follow readiness at once. */
        struct supervisor *supervisor = supervisor_create(loop->base, runtime, &error);
        if (supervisor) {
            log_info("listening on %s", listener->path);
            main_loop_run(loop);
            supervisor_free(supervisor);
        } else {
            status = fail_to_start(&error);
        }
        reloader_stop(&reloader);
        runtime_finish(runtime);
    }
    /* Before the reply to `shutdown` leaves, so that a script may start the next daemon at once. */
    listener_withdraw(listener);
    metrics_free(metrics);
    if (server) {
        server_free(server);
        print_last_report(line, runtime, out);
        if (out != stdout && (fflush(out) != 0 || ferror(out)))
            status = STATUS_FAILED;
        status = runtime_failure(runtime) ? log_failure(runtime_failure(runtime)) : status;
    }
    if (runtime)
        runtime_free(runtime);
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
    struct main_loop loop;
    if (!configure(line, &settings, &config, &error))
        return fail_to_start(&error);
    struct listener listener;
    bool has_loop = main_loop_open(&loop, &error);
    bool listens =
        has_loop && listener_open(&listener, flags_text(line, "socket"), &config.daemon, &error);
    int status =
        listens ? serve(line, &loop, &settings, &config, &listener) : fail_to_start(&error);
    if (listens)
        close(listener.fd);
    if (has_loop)
        main_loop_close(&loop);
    scenario_free(&config);
    return status;
}

int main(int argc, char **argv)
{
    struct error error;
    struct command_line line;
    log_as_service();
    if (!flags_parse(&line, &help, argc, argv, &error))
        return fail_to_start(&error);
    int status = run(&line);
    flags_free(&line);
    return files_finish_output() ? status : STATUS_FAILED;
}
