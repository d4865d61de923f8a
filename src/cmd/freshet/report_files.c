#include "cmd/freshet/report_files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lab/trial/firewall.h"
#include "lab/trial/rfc2544.h"
#include "lab/trial/search.h"
#include "study/reports.h"
#include "util/file_replace.h"
#include "util/files.h"
#include "util/inputs.h"

#define HTML_FLAG "html", 0, "FILE", "also write the report as one web page"

const struct flag html_flags[] = {{HTML_FLAG}, {0}};

const struct flag report_file_flags[] = {
    {HTML_FLAG},
    {"junit", 0, "FILE", "also write the verdict for a CI system"},
    {0},
};

static const struct {
    const char *command;
    report_printer *write;
} bodies[] = {
    {"run", html_write_run},           {"replay", html_write_run},
    {"recv", html_write_recv},         {"rfc2544", html_write_rfc2544},
    {"search", html_write_search},     {"analyze", html_write_analysis},
    {"fit", html_write_fit},           {"compare", html_write_comparison},
    {"cluster", html_write_clusters},  {"fit --model distribution", html_write_distributions},
    {"firewall", html_write_firewall},
};

static void write_html(const json_t *report, const char *command, FILE *out)
{
    for (size_t i = 0; i < LENGTH(bodies); i++)
        if (strcmp(command, bodies[i].command) == 0)
            report_write_html(report, command, bodies[i].write, out);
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
    for (const struct flag *flag = report_file_flags; flag->name; flag++)
        if (flags_has(line, flag->name) &&
            !check_one(line, flag->name, flags_text(line, flag->name), error))
            return false;
    return true;
}

bool report_files_spare_outputs(const struct command_line *line, const struct scenario *scenario,
                                struct error *error)
{
    for (const struct flag *flag = report_file_flags; flag->name; flag++) {
        const char *path = flags_text(line, flag->name);
        for (size_t i = 0; path && i < scenario->output_count; i++) {
            const struct output_spec *spec = scenario->outputs[i];
            char target[PATH_MAX];
            if (!spec->kind->is_network && path_join(spec->folder, spec->target, target) &&
                paths_are_one_file(path, target))
                return fail_input(
                    error, "--%s: %s is also the file of the output \"%s\"; give each its own",
                    flag->name, path, spec->name);
        }
    }
    return true;
}

static bool write_one(const struct flag *flag, const char *path, const char *command,
                      const json_t *report, struct error *error)
{
    /* Some commands read a scenario's files only after their first check. */
    if (!spares_inputs(flag->name, path, error))
        return false;
    FILE *file = fopen(path, "we");
    if (file)
        (strcmp(flag->name, "html") == 0 ? write_html : report_write_junit)(report, command, file);
    bool is_whole = file && !ferror(file);
    return (file && fclose(file) == 0 && is_whole) ||
           fail_running(error, "cannot write %s: %s", path, strerror(errno));
}

bool report_files_write(const struct command_line *line, const char *command, const json_t *report,
                        bool only_replaces, struct error *error)
{
    bool written = true;
    for (const struct flag *flag = report_file_flags; flag->name; flag++) {
        const char *path = flags_text(line, flag->name);
        struct stat status;
        if (path && (!only_replaces || (lstat(path, &status) == 0 && S_ISREG(status.st_mode))))
            written &= write_one(flag, path, command, report, error);
    }
    return written;
}
