/* freshet otg */
#include <signal.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "control/otg/listener.h"
#include "net/dpdk/device.h"
#include "runtime/main_loop.h"
#include "util/log.h"
#include "util/text.h"

static bool check_interfaces(const json_t *allowed, struct error *error)
{
    for (size_t i = 0; i < json_array_size(allowed); i++) {
        const char *name = json_string_value(json_array_get(allowed, i));
        if (!*name || !text_is_printable(name) || (!is_dpdk_port(name) && strpbrk(name, ", ")))
            return fail_input(
                error, "--allow: \"%.60s\" is not one interface; repeat the flag for each", name);
    }
    return allowed || fail_input(error, "name each interface that clients may use with --allow");
}

static bool configure(const struct command_line *line, struct run_settings *settings,
                      struct endpoint *endpoint, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    if (line->word_count > 0)
        return fail_input(error, "\"%s\" is not a flag; give each interface its own --allow",
                          line->words[0]);
    if (!flags_has(line, "listen"))
        return fail_input(error, "say where to serve, as in --listen 127.0.0.1:8443");
    if (!node_endpoint(node_member(&flags, "listen"), endpoint))
        return flags_explain(line, error);
    if (!check_interfaces(json_object_get(line->every, "allow"), error) ||
        !run_settings_from_flags(line, settings, error))
        return false;
    if (!flags_has(line, "max-lag"))
        settings->max_lag = NEVER;
    return true;
}

static int serve(const struct command_line *line)
{
    struct error error;
    struct run_settings settings;
    struct endpoint endpoint;
    struct main_loop loop;
    json_t *allowed = json_object_get(line->every, "allow");
    if (!configure(line, &settings, &endpoint, &error) || !dpdk_open_all(allowed, &error) ||
        !main_loop_open(&loop, &error))
        return log_failure(&error);
    signal(SIGPIPE, SIG_IGN);
    struct tls_files files = {flags_text(line, "cert"), flags_text(line, "key"),
                              flags_text(line, "client-ca")};
    struct otg_api *api = otg_api_create(loop.base, &settings, allowed);
    struct otg_listener *listener = otg_listen(loop.base, &endpoint, files, api, &error);
    int status = listener ? STATUS_DONE : log_failure(&error);
    if (listener) {
        log_as_service();
        log_info("listening on %s://%s", files.certificate ? "https" : "http",
                 flags_text(line, "listen"));
        main_loop_run(&loop);
        otg_listener_free(listener);
    }
    otg_api_free(api);
    main_loop_close(&loop);
    return status;
}

static const struct flag server_flags[] = {
    {"listen", 0, "ADDR:PORT", "where to serve the API"},
    {"allow", 0, "IFACE", "an interface that clients may use; repeat it for each"},
    {"cert", 0, "FILE", "serve HTTPS with this certificate"},
    {"key", 0, "FILE", "the certificate's private key"},
    {"client-ca", 0, "FILE", "demand a client certificate that one of these has signed"},
    {0},
};

static const struct flag_group groups[] = {
    {"The server", server_flags}, {"Timing", timing_flags}, {0}};

const struct command otg_command = {
    .name = "otg",
    .summary = "serve the Open Traffic Generator API, as for snappi",
    .help = {"freshet otg --listen ADDR:PORT --allow IFACE... [FLAG...]\n\nServes "
             "version " OTG_API_VERSION
             " of the Open Traffic Generator API, until a signal ends it.",
             groups, "  freshet otg --listen 127.0.0.1:8443 --allow lab0 --allow lab1\n"},
    .run = serve,
};
