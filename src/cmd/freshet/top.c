/* freshet top */
#include <poll.h>
#include <unistd.h>

#include "cmd/freshet/commands.h"
#include "cmd/freshet/top_screen.h"
#include "control/client.h"
#include "control/socket.h"
#include "report/rates.h"
#include "report/report.h"
#include "util/log.h"

#define RESCALE_STEP 1.25

/* A resize that comes just before poll() does not interrupt it. */
#define LONGEST_WAIT_MILLISECONDS 1000

struct top {
    struct client client;
    struct top_view view;
    json_t *last_stats;
};

/* Takes the message. Reports hold the states too, so other notifications are not needed. */
static void handle_message(struct top *top, json_t *message)
{
    if (strcmp(report_text(message, "method"), "stats") == 0) {
        json_t *stats = json_incref(json_object_get(message, "params"));
        json_decref(top->view.rates);
        top->view.rates = report_rates(top->last_stats, stats);
        json_decref(top->last_stats);
        top->last_stats = stats;
    }
    json_decref(message);
}

/* Takes `params`. A failure goes to the bottom line. */
static json_t *ask(struct top_view *view, const char *method, json_t *params)
{
    struct error error;
    json_t *result = client_call(view->socket, method, params, &error);
    if (!result)
        snprintf(view->message, sizeof view->message, "%s", error.text);
    json_decref(params);
    return result;
}

static bool refresh_row(struct top_view *view, json_t *row)
{
    json_t *list = ask(view, "list", json_pack("{ss}", "name", report_text(row, "name")));
    const json_t *source = json_array_get(json_object_get(list, "sources"), 0);
    bool found = source != NULL;
    if (found) {
        json_object_set(row, "state", json_object_get(source, "state"));
        json_object_set(row, "factor", json_object_get(source, "factor"));
    }
    json_decref(list);
    return found;
}

static void act(struct top_view *view, enum top_action action)
{
    json_t *row = json_array_get(json_object_get(view->rates, "sources"), view->selected);
    /* The row may be an interval old, and keys come faster than that. */
    if (!row || !refresh_row(view, row))
        return;
    json_t *params = json_pack("{ss}", "name", report_text(row, "name"));
    const char *method = strcmp(report_text(row, "state"), "paused") == 0 ? "resume" : "pause";
    if (action != TOP_PAUSE) {
        double factor = report_number(row, "factor");
        method = "rescale";
        factor = action == TOP_RAISE ? factor * RESCALE_STEP : factor / RESCALE_STEP;
        report_set(params, "factor", json_real(action == TOP_RESTORE ? 1 : factor));
    }
    json_decref(ask(view, method, params));
    refresh_row(view, row);
}

/* True when the user has left, and false when the daemon has. */
static bool watch(struct top *top, struct error *error)
{
    for (;;) {
        for (json_t *message; (message = client_take(&top->client));)
            handle_message(top, message);
        for (enum top_action action; (action = top_screen_read(&top->view)) != TOP_NOTHING;) {
            if (action == TOP_QUIT)
                return true;
            act(&top->view, action);
        }
        top_screen_draw(&top->view);
        struct pollfd waits[] = {{STDIN_FILENO, POLLIN, 0}, {top->client.fd, POLLIN, 0}};
        poll(waits, LENGTH(waits), LONGEST_WAIT_MILLISECONDS);
        if (waits[0].revents & (POLLHUP | POLLERR | POLLNVAL))
            return true;
        if (waits[1].revents && !client_read(&top->client, error))
            return false;
    }
}

static bool show(struct top *top, struct error *error)
{
    bool was_left = top_screen_open(error) && watch(top, error);
    top_screen_close();
    return was_left;
}

static bool print_one_interval(struct top *top, struct error *error)
{
    while (report_number(top->view.rates, "interval") == 0) {
        json_t *message = client_await(&top->client, error);
        if (!message)
            return false;
        handle_message(top, message);
    }
    report_print_json(top->view.rates, stdout);
    return true;
}

static bool check_usage(const struct command_line *line, struct error *error)
{
    if (line->word_count > 0)
        return fail_input(error, "\"%.60s\" is not a flag; name a socket with -s", line->words[0]);
    if (!flags_has(line, "json") && (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO)))
        return fail_input(error, "top needs a terminal; in a script, use `freshet top --json` or "
                                 "`freshet ctl subscribe`");
    return true;
}

static int run_top(const struct command_line *line)
{
    struct error error;
    struct top top = {.view.socket = socket_path(flags_text(line, "socket"), NULL)};
    if (!check_usage(line, &error) ||
        !client_subscribe(&top.client, top.view.socket, flags_text(line, "interval"), &error))
        return log_failure(&error);
    bool done = flags_has(line, "json") ? print_one_interval(&top, &error) : show(&top, &error);
    client_close(&top.client);
    json_decref(top.view.rates);
    json_decref(top.last_stats);
    return done ? STATUS_DONE : log_failure(&error);
}

static const struct flag top_flags[] = {
    {"socket", 's', "PATH", "the daemon's socket ($FRESHET_SOCKET, or " DEFAULT_SOCKET ")"},
    {"interval", 0, "TIME", "between updates (default 1s)"},
    {"json", 0, NULL, "print one interval's figures as one JSON object, and exit"},
    {0},
};

static const struct flag_group groups[] = {{"Flags", top_flags}, {0}};

const struct command top_command = {
    .name = "top",
    .summary = "watch the daemon's sources live",
    .help = {"freshet top [-s SOCKET] [FLAG...]\n\nShows each source's rate, lateness and loss. "
             "Arrows select a source, p pauses or resumes it,\n+ and - rescale it, 1 restores its "
             "load, and q quits.",
             groups,
             "  freshet top\n"
             "  freshet top -s ./control.sock --interval 250ms\n"},
    .run = run_top,
};
