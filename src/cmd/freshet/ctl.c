/* freshet ctl */
#include <ctype.h>
#include <stdlib.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "config/document.h"
#include "control/client.h"
#include "control/socket.h"
#include "report/figure.h"
#include "report/rates.h"
#include "report/template.h"
#include "util/json_text.h"
#include "util/log.h"
#include "util/text.h"

#define MOST_NAMES_SHOWN 8
#define STATS_FLAGS "check html junit title note"

struct request {
    const struct command_line *line;
    json_t *params;
    struct document document; /* of `start` */
};

static bool build_start(struct request *request, struct error *error)
{
    const struct command_line *line = request->line;
    json_t *source;
    if (!source_from_flags(line, &source, error))
        return false;
    if (source)
        json_object_set_new(request->params, "sources", json_pack("[o]", source));
    if ((source != NULL) == (line->word_count > 1))
        return fail_input(
            error, "give `start` either a scenario file, or flags such as --name web --rate 1kpps");
    if (source) {
        json_object_set(source, "duration", json_object_get(line->flags, "duration"));
        json_object_set(source, "packets", json_object_get(line->flags, "packets"));
        return true;
    }
    if (flags_has(line, "packets"))
        return fail_input(error,
                          "--packets is for a source given by flags; give the file's sources "
                          "their own \"packets\"");
    if (!document_load(&request->document, line->words[1], error))
        return false;
    json_t *root = request->document.root;
    if (!json_is_object(root))
        return fail_input(error, "%s: must be a scenario: an object with \"sources\"",
                          request->document.name);
    json_object_update(request->params, root);
    json_object_set(request->params, "duration", json_object_get(line->flags, "duration"));
    /* These mean nothing to a daemon that is already running. */
    json_object_del(request->params, "daemon");
    json_object_del(request->params, "epoch");
    json_object_del(request->params, "$schema");
    return true;
}

static bool build_name(struct request *request, UNUSED struct error *error)
{
    if (request->line->word_count > 1)
        json_object_set_new(request->params, "name", json_string_nocheck(request->line->words[1]));
    return true;
}

static bool build_stats(struct request *request, struct error *error)
{
    return report_files_check(request->line, error) && build_name(request, error);
}

static bool build_wait(struct request *request, struct error *error)
{
    json_object_set(request->params, "timeout", json_object_get(request->line->flags, "timeout"));
    return build_name(request, error);
}

/* 2x is a factor, 10kpps a rate, and count=5 names its key. */
static bool add_amount(json_t *params, const char *word, struct error *error)
{
    size_t length = strlen(word);
    const char *equals = strchr(word, '=');
    char *end;
    strtod(word, &end);
    size_t known = json_object_size(params);
    if (equals)
        json_object_setn_new_nocheck(params, word, (size_t)(equals - word),
                                     json_string_nocheck(equals + 1));
    else if (length > 1 && tolower((unsigned char)word[length - 1]) == 'x')
        json_object_set_new(params, "factor", json_stringn_nocheck(word, length - 1));
    else if (*end)
        json_object_set_new(params, "rate", json_string_nocheck(word));
    else
        return fail_input(
            error,
            "\"%.40s\" could be a factor, a rate or a count; write %.40sx, %.40spps or count=%.40s",
            word, word, word, word);
    return json_object_size(params) > known ||
           fail_input(error, "\"%.40s\" would replace an earlier amount; give one", word);
}

static bool build_rescale(struct request *request, struct error *error)
{
    static const char *const keys[] = {"factor", "rate", "count", "over"};
    for (size_t i = 0; i < LENGTH(keys); i++)
        if (flags_has(request->line, keys[i]))
            json_object_set(request->params, keys[i],
                            json_object_get(request->line->flags, keys[i]));
    for (size_t i = 2; i < request->line->word_count; i++)
        if (!add_amount(request->params, request->line->words[i], error))
            return false;
    return build_name(request, error);
}

static void print_change(const json_t *result, FILE *out)
{
    const json_t *names = json_object_get(result, "sources");
    size_t count = json_array_size(names);
    char line[2048] = "Done";
    for (size_t i = 0; i < count && i < MOST_NAMES_SHOWN; i++)
        text_append(line, sizeof line, "%s%s", i ? ", " : ": ",
                    json_string_value(json_array_get(names, i)));
    if (count > MOST_NAMES_SHOWN)
        text_append(line, sizeof line, " and %s more", phrase_count(count - MOST_NAMES_SHOWN).text);
    text_make_printable(line);
    fprintf(out, "%s\n", line);
}

static void print_list(const json_t *result, FILE *out)
{
    template_print_rows(out, json_object_get(result, "sources"), SIZE_MAX, 0,
                        "SOURCE=name:text,STATE=state:text,MODEL=model:text,COPIES=count,"
                        "FACTOR=factor:5,MEAN=pps:pps,LOAD=bps:bit/s");
}

static void print_version(const json_t *result, FILE *out)
{
    fprintf(out, "freshetd %s\n", report_text(result, "version"));
}

/* With every digit, so that it reloads to the same traffic. */
static void print_scenario(const json_t *result, FILE *out)
{
    json_dumpf(result, out, JSON_INDENT(2));
    fputc('\n', out);
}

static void print_line(const json_t *message)
{
    struct json_text text = {0};
    json_text_write(&text, message);
    json_text_add(&text, "\n", 1);
    fwrite(text.bytes, 1, text.length, stdout);
    free(text.bytes);
}

static void print_stats(const json_t *before, const json_t *now)
{
    json_t *rates = report_rates(before, now);
    printf("%.1f s: ", report_number(now, "elapsed"));
    template_print(stdout, now, "{packets} packets, {dropped} dropped, {skipped} skipped");
    template_print(stdout, rates, before ? "; now {pps:pps|0 pps}, {bps:bps|0 bps}\n" : "\n");
    json_decref(rates);
}

/* Prints notifications until the daemon goes away. */
static int subscribe(const struct command_line *line)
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
            template_print(stdout, params, "{name} is {state}\n");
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

static const struct verb {
    const char *name, *arguments;
    size_t least_words, most_words;
    const char *flags; /* besides the socket and --json; NULL for any */
    bool (*build)(struct request *request, struct error *error);
    report_printer *print;
} verbs[] = {
    {"start", "FILE", 0, 1, NULL, build_start, print_change},
    {"stop", "NAME", 1, 1, "", build_name, print_change},
    {"pause", "NAME", 1, 1, "", build_name, print_change},
    {"resume", "NAME", 1, 1, "", build_name, print_change},
    {"rescale", "NAME 2x|RATE|count=N [--over TIME]", 1, 3, "factor rate count over", build_rescale,
     print_change},
    {"clear", "[NAME]", 0, 1, "", build_name, print_change},
    {"wait", "[NAME] [--timeout TIME]", 0, 1, "timeout", build_wait, print_change},
    {"stats", "[NAME]", 0, 1, STATS_FLAGS, build_stats, report_print_run},
    {"list", "[NAME]", 0, 1, "", build_name, print_list},
    {"reload", "", 0, 0, "", build_name, print_change},
    {"subscribe", "[--interval TIME]", 0, 0, "interval", NULL, NULL},
    {"dump", "", 0, 0, "", build_name, print_scenario},
    {"shutdown", "", 0, 0, "", build_name, print_change},
    {"version", "", 0, 0, "", build_name, print_version},
};

static bool check_usage(const struct command_line *line, const struct verb *verb,
                        struct error *error)
{
    if (line->word_count - 1 < verb->least_words || line->word_count - 1 > verb->most_words)
        return fail_input(error, "usage: freshet ctl %s %s%s", verb->name, verb->arguments,
                          strstr(verb->arguments, "NAME")
                              ? "; quote a glob, so that the shell leaves it alone"
                              : "");
    const char *flag;
    json_t *value;
    json_object_foreach (line->flags, flag, value) {
        bool applies = verb->flags ? words_find(verb->flags, flag) >= 0
                                   : words_find("factor over timeout " STATS_FLAGS, flag) < 0;
        if (!applies && words_find("socket json", flag) < 0)
            return fail_input(error, "--%s does not apply to `%s`; remove it", flag, verb->name);
    }
    return true;
}

static const struct verb *find_verb(const struct command_line *line, struct error *error)
{
    char names[256] = "";
    char advice[400];
    for (size_t i = 0; i < LENGTH(verbs); i++) {
        if (line->word_count > 0 && strcmp(verbs[i].name, line->words[0]) == 0)
            return check_usage(line, &verbs[i], error) ? &verbs[i] : NULL;
        text_append(names, sizeof names, "%s%s", i ? " " : "", verbs[i].name);
    }
    if (line->word_count == 0) {
        error_set(error, STATUS_BAD_INPUT, "ctl needs a verb: %s", names);
        return NULL;
    }
    words_suggest(names, line->words[0], advice, sizeof advice);
    error_set(error, STATUS_BAD_INPUT, "unknown verb \"%.60s\"; %s", line->words[0], advice);
    return NULL;
}

static json_t *call(const struct verb *verb, struct request *request, struct error *error)
{
    const char *path = socket_path(flags_text(request->line, "socket"), NULL);
    json_t *result = client_call(path, verb->name, request->params, error);
    /* A file for `run` starts in any daemon, but its ports are not dropped in silence. */
    if (!result && strncmp(error->pointer, "/receive", strlen("/receive")) == 0 &&
        json_object_del(request->params, "receive") == 0) {
        log_warning(
            "the file's \"receive\" is left out, because the daemon does not receive on all "
            "of those ports; start it with --receive IFACE");
        result = client_call(path, verb->name, request->params, error);
    }
    if (!result && request->document.root && *error->pointer)
        document_explain(&request->document, error);
    return result;
}

/* A report file's cover is to tell of the daemon's run, and not of this request. */
static void note_cover(const struct command_line *line, const json_t *report)
{
    const char *path = socket_path(flags_text(line, "socket"), NULL);
    json_t *sending = json_array();
    json_t *receiving = json_array();
    size_t index;
    json_t *item;
    json_array_foreach (figure_find(report, "outputs"), index, item)
        json_array_append(sending, json_object_get(item, "target"));
    json_array_foreach (figure_find(report, "received.ports"), index, item)
        json_array_append(receiving, json_object_get(item, "name"));
    json_object_set_new(line->every, "interface", sending);
    json_object_set_new(line->every, "receive", receiving);
    double began = report_number(line->context, "began") - report_number(report, "elapsed");
    report_set(line->context, "began", json_integer((json_int_t)began));
    if (strncmp(path, "ssh://", strlen("ssh://")) == 0)
        report_set(line->context, "host", json_string(path));
}

static int conclude_stats(const struct command_line *line, json_t *report)
{
    note_cover(line, report);
    if (flags_has(line, "json"))
        report_print_json(report, stdout);
    report_keep_true_rates(report);
    bool is_judged = report_is_judged(report) && report_count(report, "unchecked") == 0;
    int status = command_conclude(line, "ctl stats", report,
                                  flags_has(line, "json") ? NULL : report_print_run, stdout);
    if (!flags_has(line, "check"))
        return status == STATUS_MISSED ? STATUS_DONE : status;
    if (status != STATUS_DONE || is_judged)
        return status;
    log_warning("the device was not judged; --check needs a source with \"expect\", and a daemon "
                "that can measure every such limit");
    return STATUS_MISSED;
}

static int control(const struct command_line *line)
{
    struct error error;
    const struct verb *verb = find_verb(line, &error);
    if (verb && strcmp(verb->name, "subscribe") == 0)
        return subscribe(line);
    struct request request = {.line = line, .params = json_object()};
    json_t *result = NULL;
    if (verb && verb->build(&request, &error))
        result = call(verb, &request, &error);
    json_decref(request.params);
    document_free(&request.document);
    if (!result)
        return command_abort(line, "ctl stats", &error);
    if (verb->print == report_print_run)
        return conclude_stats(line, result);
    report_log_warnings(result);
    (flags_has(line, "json") && verb->print != print_scenario ? report_print_json
                                                              : verb->print)(result, stdout);
    json_decref(result);
    return STATUS_DONE;
}

static const struct flag ctl_flags[] = {
    {SOCKET_FLAG},
    {"factor", 0, "X", "for rescale: relative to the source as it started"},
    {"over", 0, "TIME", "for rescale: ramp to the new load over this long"},
    {"timeout", 0, "TIME", "for wait: fail after this long"},
    {0},
};

static const struct flag end_flags[] = {
    {"duration", 0, "TIME", "stop after this long; also for a file's sources"},
    {"packets", 0, "N", "stop after this many, of all copies"},
    {0},
};

static const struct flag stats_flags[] = {
    {"check", 0, NULL, "exit with status 3 unless every limit was judged and met"},
    {0},
};

static const struct flag_group groups[] = {
    {"One source for start, in place of a file (rescale takes --rate and --count too)",
     source_flags},
    {"", end_flags},
    {"For stats", stats_flags},
    {"", report_file_flags},
    {"Other", ctl_flags},
    {"", report_flags},
    {0},
};

const struct command ctl_command = {
    .name = "ctl",
    .summary = "control the daemon",
    .help =
        {"freshet ctl [-s SOCKET] VERB ...\n\nVerbs (a NAME may be a glob):\n"
         "  start FILE                   start a scenario's sources, all at one instant\n"
         "  stop|pause|resume NAME\n"
         "  rescale NAME 2x|RATE|count=N change a source's load\n"
         "  clear [NAME]                 start the counters, percentiles and rates again\n"
         "  wait [NAME] [--timeout TIME] until the sources have ended and their packets are in\n"
         "  stats [NAME]                 the report, as of now\n"
         "  list [NAME]                  each source's state and load\n"
         "  reload                       apply the changes in the daemon's config\n"
         "  subscribe [--interval TIME]  follow the totals and each change of state\n"
         "  dump                         what runs now, as a scenario\n"
         "  shutdown, version",
         groups,
         "  freshet ctl start web.json\n"
         "  freshet ctl rescale web 2x\n"
         "  freshet ctl rescale calls count=1000 --over 30s\n"
         "  freshet ctl stats --check --junit soak.xml\n"
         "  freshet ctl stop 'web*'\n"},
    .run = control,
};
