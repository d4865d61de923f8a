#include "cmd/freshet/report_files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lab/trial/firewall.h"
#include "lab/trial/rfc2544.h"
#include "lab/trial/search.h"
#include "report/cover.h"
#include "study/reports.h"
#include "util/file_replace.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/log.h"
#include "util/text.h"

#define HTML_FLAG "html", 0, "FILE", "also write the report as one web page"
#define TITLE_FLAG "title", 0, "TEXT", "its title"
#define NOTE_FLAG "note", 0, "TEXT", "a paragraph under the title; repeatable"

const struct flag html_flags[] = {{HTML_FLAG}, {TITLE_FLAG}, {NOTE_FLAG}, {0}};

const struct flag report_file_flags[] = {
    {"junit", 0, "FILE", "also write the verdict for a CI system"},
    {HTML_FLAG},
    {TITLE_FLAG},
    {NOTE_FLAG},
    {0},
};

static const char *const file_flags[] = {"html", "junit", NULL};

static const struct {
    const char *command;
    report_printer *write, *write_lead;
} bodies[] = {
    {"run", html_write_run, html_write_sources},
    {"ctl stats", html_write_run, html_write_sources},
    {"replay", html_write_run, html_write_sources},
    {"recv", html_write_recv, html_write_senders},
    {"rfc2544", html_write_rfc2544, NULL},
    {"firewall", html_write_firewall, NULL},
    {"search", html_write_search, NULL},
    {"analyze", html_write_analysis, NULL},
    {"fit", html_write_fit, NULL},
    {"compare", html_write_comparison, NULL},
    {"cluster", html_write_clusters, NULL},
    {"fit --model distribution", html_write_distributions, NULL},
};

static void write_html(const json_t *report, const struct cover *cover, FILE *out)
{
    for (size_t i = 0; i < LENGTH(bodies); i++)
        if (strcmp(cover->command, bodies[i].command) == 0)
            report_write_html(report, cover, bodies[i].write_lead, bodies[i].write, out);
}

struct port_names {
    char sending[512], receiving[512];
};

static void add_port(char *list, size_t room, const json_t *name)
{
    if (json_is_string(name))
        text_append(list, room, "%s%s", *list ? ", " : "", json_string_value(name));
}

static void add_ports(char *list, size_t room, const json_t *names)
{
    for (size_t i = 0; i < json_array_size(names); i++)
        add_port(list, room, json_array_get(names, i));
}

static struct port_names list_ports(const struct command_line *line, const char *command)
{
    struct port_names ports = {"", ""};
    const json_t *scenario = json_object_get(line->context, "scenario");
    const char *name;
    json_t *output;
    json_object_foreach (json_object_get(scenario, "outputs"), name, output)
        add_port(ports.sending, sizeof ports.sending,
                 json_object_get(output, output_kind_of(output)->name));
    add_ports(ports.receiving, sizeof ports.receiving, json_object_get(scenario, "receive"));
    add_ports(ports.receiving, sizeof ports.receiving, json_object_get(scenario, "serve"));
    if (strcmp(command, "recv") == 0) {
        add_ports(ports.receiving, sizeof ports.receiving,
                  json_object_get(line->every, "interface"));
        add_ports(ports.receiving, sizeof ports.receiving, json_object_get(line->every, "listen"));
    } else if (!scenario) {
        add_ports(ports.sending, sizeof ports.sending, json_object_get(line->every, "interface"));
        add_ports(ports.receiving, sizeof ports.receiving, json_object_get(line->every, "receive"));
        add_ports(ports.receiving, sizeof ports.receiving, json_object_get(line->every, "serve"));
    }
    return ports;
}

static void write_report(const struct command_line *line, const char *flag, const char *command,
                         const json_t *report, FILE *out)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    if (*report_text(line->context, "host"))
        snprintf(host, sizeof host, "%s", report_text(line->context, "host"));
    struct port_names ports = list_ports(line, command);
    const json_t *scenario = json_object_get(line->context, "scenario");
    bool has_file = scenario && line->word_count == 1 && words_find("run search", command) >= 0;
    struct cover cover = {.command = command,
                          .title = flags_text(line, "title"),
                          .file = has_file ? basename(line->words[0]) : NULL,
                          .notes = json_object_get(line->every, "note"),
                          .began = (time_t)report_count(line->context, "began"),
                          .host = flags_has(line, "hosts") ? flags_text(line, "hosts") : host,
                          .command_line = report_text(line->context, "command"),
                          .sends_on = ports.sending,
                          .receives_on = ports.receiving,
                          .scenario = scenario};
    (strcmp(flag, "html") == 0 ? write_html : report_write_junit)(report, &cover, out);
}

static bool is_same_file(const struct stat *file, const char *other)
{
    struct stat status;
    return other && stat(other, &status) == 0 && S_ISREG(status.st_mode) &&
           files_are_one(&status, file);
}

static bool spares_inputs(const char *flag, const char *path, struct error *error)
{
    struct stat status;
    return stat(path, &status) != 0 || !inputs_include(&status) ||
           fail_input(error, "--%s: %s is also an input; write to another file", flag, path);
}

static bool check_one(const struct command_line *line, const char *flag, const char *path,
                      struct error *error)
{
    struct stat status;
    bool exists = stat(path, &status) == 0;
    static const char *const rivals[] = {"write", "csv", "html"};
    for (size_t i = 0; i < LENGTH(rivals); i++) {
        const char *other = strcmp(rivals[i], flag) ? flags_text(line, rivals[i]) : NULL;
        if (other && paths_are_one_file(path, other))
            return fail_input(error, "--%s: %s is also the file of --%s; give each its own", flag,
                              path, rivals[i]);
    }
    for (size_t i = 0; exists && i <= line->word_count; i++)
        if (is_same_file(&status, i < line->word_count ? line->words[i] : flags_text(line, "read")))
            return fail_input(error, "--%s: %s is also an input; write to another file", flag,
                              path);
    if (!spares_inputs(flag, path, error))
        return false;
    if (exists && !S_ISDIR(status.st_mode) && access(path, W_OK) == 0)
        return true;
    int fd = open(path, O_WRONLY | O_CLOEXEC | (exists ? 0 : O_CREAT | O_EXCL), 0666);
    if (fd < 0)
        return fail_input(error,
                          "--%s: cannot write %s: %s; check that its folder exists and is writable",
                          flag, path, strerror(errno));
    close(fd);
    if (!exists)
        unlink(path);
    return true;
}

bool report_files_check(const struct command_line *line, struct error *error)
{
    if ((flags_has(line, "title") || flags_has(line, "note")) && !flags_has(line, "html") &&
        !flags_has(line, "junit"))
        log_warning("a title and notes show only in a report file; add --html FILE");
    for (const char *const *flag = file_flags; *flag; flag++)
        if (flags_has(line, *flag) && !check_one(line, *flag, flags_text(line, *flag), error))
            return false;
    return true;
}

bool report_files_spare_outputs(const struct command_line *line, const struct scenario *scenario,
                                struct error *error)
{
    for (const char *const *flag = file_flags; *flag; flag++) {
        const char *path = flags_text(line, *flag);
        for (size_t i = 0; path && i < scenario->output_count; i++) {
            const struct output_spec *spec = scenario->outputs[i];
            char target[PATH_MAX];
            if (!spec->kind->is_network && path_join(spec->folder, spec->target, target) &&
                paths_are_one_file(path, target))
                return fail_input(
                    error, "--%s: %s is also the file of the output \"%s\"; give each its own",
                    *flag, path, spec->name);
        }
    }
    return true;
}

static bool write_one(const struct command_line *line, const char *flag, const char *path,
                      const char *command, const json_t *report, struct error *error)
{
    /* Some commands read a scenario's files only after their first check. */
    if (!spares_inputs(flag, path, error))
        return false;
    FILE *file = fopen(path, "we");
    if (file)
        write_report(line, flag, command, report, file);
    bool is_whole = file && !ferror(file);
    return (file && fclose(file) == 0 && is_whole) ||
           fail_running(error, "cannot write %s: %s", path, strerror(errno));
}

bool report_files_write(const struct command_line *line, const char *command, const json_t *report,
                        bool only_replaces, struct error *error)
{
    bool written = true;
    for (const char *const *flag = file_flags; *flag; flag++) {
        const char *path = flags_text(line, *flag);
        struct stat status;
        if (path && (!only_replaces || (lstat(path, &status) == 0 && S_ISREG(status.st_mode))))
            written &= write_one(line, *flag, path, command, report, error);
    }
    return written;
}
