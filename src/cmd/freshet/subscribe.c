#include "cmd/freshet/subscribe.h"

#include <stdlib.h>
#include <string.h>

#include "control/client.h"
#include "control/socket.h"
#include "report/rates.h"
#include "report/report.h"
#include "util/json_text.h"
#include "util/log.h"
#include "util/text.h"
#include "util/units.h"

static void print_line(const json_t *message)
{
    struct json_text text = {0};
    json_text_write(&text, message);
    json_text_add(&text, "\n", 1);
    fwrite(text.bytes, 1, text.length, stdout);
    free(text.bytes);
}

static void print_state(const json_t *change)
{
    char line[512];
    snprintf(line, sizeof line, "%s is %s", report_text(change, "name"),
             report_text(change, "state"));
    text_make_printable(line);
    puts(line);
}

static void print_stats(const json_t *before, const json_t *now)
{
    json_t *rates = report_rates(before, now);
    printf("%.1f s: %s packets, %s dropped, %s skipped", report_number(now, "elapsed"),
           phrase_count(report_count(now, "packets")).text,
           phrase_count(report_count(now, "dropped")).text,
           phrase_count(report_count(now, "skipped")).text);
    if (before)
        printf("; now %s, %s", phrase_scaled(report_number(rates, "pps"), "pps").text,
               phrase_scaled(report_number(rates, "bps"), "bps").text);
    putchar('\n');
    json_decref(rates);
}

int subscribe_and_print(const struct command_line *line)
{
    struct error error;
    struct client client;
    if (!client_subscribe(&client, socket_path(flags_text(line, "socket"), NULL),
                          flags_text(line, "interval"), &error))
        return log_failure(&error);
    json_t *last_stats = NULL;
    bool can_print = true;
    while (can_print) {
        json_t *message = client_await(&client, &error);
        json_t *params = json_object_get(message, "params");
        if (!message)
            break;
        if (flags_has(line, "json")) {
            print_line(message);
        } else if (strcmp(report_text(message, "method"), "state") == 0) {
            print_state(params);
        } else {
            print_stats(last_stats, params);
            json_decref(last_stats);
            last_stats = json_incref(params);
        }
        json_decref(message);
        can_print = fflush(stdout) == 0;
    }
    json_decref(last_stats);
    client_close(&client);
    return can_print ? log_failure(&error) : STATUS_FAILED;
}
