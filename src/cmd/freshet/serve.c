/* freshet serve */
#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "measure/run_stats.h"
#include "runtime/main_loop.h"
#include "runtime/runtime.h"
#include "util/clock.h"
#include "util/log.h"

static bool configure(const struct command_line *line, struct run_settings *settings,
                      struct scenario *scenario, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    if (line->word_count > 0 || !flags_has(line, "interface"))
        return fail_input(error, "name the port to serve on, as in `freshet serve -i lab1`");
    if (!run_settings_from_flags(line, settings, error))
        return false;
    if (!node_whole(node_member(&flags, "max-connections"), 1, LIMIT_OPEN_CONNECTIONS,
                    &settings->most_connections))
        return flags_explain(line, error);
    settings->only_serves = true;
    /* Its port is no source's output. */
    json_object_set(line->every, "serve", json_object_get(line->every, "interface"));
    json_object_del(line->every, "interface");
    json_object_del(line->flags, "interface");
    return scenario_from_flags(
        line, NULL, (struct scenario_context){.open_devices = ports_open_devices}, scenario, error);
}

static int serve_until_end(const struct command_line *line, struct main_loop *loop,
                           struct runtime *runtime, nanos duration)
{
    struct timeval span = clock_timeval(duration);
    if (duration != NEVER)
        event_base_loopexit(loop->base, &span);
    log_info("listening; stop with Ctrl-C");
    main_loop_run(loop);
    runtime_finish(runtime);
    json_t *report = runtime_report(runtime);
    command_print(line,
                  json_pack("{sO sO sO}", "elapsed", json_object_get(report, "elapsed"), "served",
                            json_object_get(report, "served"), "outputs",
                            json_object_get(report, "outputs")),
                  report_print_outcomes, stdout);
    json_decref(report);
    return runtime_failure(runtime) ? log_failure(runtime_failure(runtime)) : STATUS_DONE;
}

static int run(const struct command_line *line)
{
    struct error error;
    struct run_settings settings;
    struct scenario scenario;
    struct main_loop loop;
    if (!configure(line, &settings, &scenario, &error))
        return log_failure(&error);
    bool has_loop = main_loop_open(&loop, &error);
    struct runtime *runtime =
        has_loop ? runtime_create(loop.base, &settings, &scenario, false, &error) : NULL;
    int status =
        runtime ? serve_until_end(line, &loop, runtime, scenario.duration) : log_failure(&error);
    if (runtime)
        runtime_free(runtime);
    if (has_loop)
        main_loop_close(&loop);
    scenario_free(&scenario);
    return status;
}

static const struct flag own_flags[] = {
    {"interface", 'i', "IFACE", "serve on this interface; repeatable"},
    {"address", 0, "IP", "answer ARP or NDP for these, not for 198.19.0.0/16; repeatable"},
    {"duration", 0, "TIME", "stop after this long"},
    {"max-connections", 0, "N", "hold no more than this many (default: by the free memory)"},
    {"threads", 0, "N", "threads that serve (default 1)"},
    {"receive-threads", 0, "N", "a DPDK port's receive queues (default 1)"},
    {"cpus", 0, "LIST", "pin the threads to these processors"},
    {"backend", 0, "NAME", "auto (the default), xdp or packet"},
    {"qdisc", 0, NULL, "send through the interface's qdisc and its captures"},
    {"eal", 0, "ARGS", "more arguments for DPDK"},
    {0},
};

static const struct flag_group groups[] = {{"Serving", own_flags}, {"Other", report_flags}, {0}};

const struct command serve_command = {
    .name = "serve",
    .summary = "play the servers for connections from elsewhere",
    .help =
        {"freshet serve -i IFACE [FLAG...]\n\nAnswers connections to any address and port, with "
         "Freshet's own TCP, and any HTTP request.",
         groups,
         "  freshet serve -i lab1\n"
         "  freshet serve -i lab1 --address 10.0.0.80 --threads 2\n"},
    .run = run,
};
