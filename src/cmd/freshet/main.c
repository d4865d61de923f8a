#include <event2/event.h>
#include <gsl/gsl_errno.h>
#include <stdlib.h>
#include <string.h>

#include "cmd/common/flag_slips.h"
#include "cmd/freshet/commands.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/text.h"

static const struct {
    const struct command *command;
    const char *heading; /* of the group that it begins */
} commands[] = {
    {&run_command, "that make traffic"},
    {&replay_command, NULL},
    {&check_command, NULL},
    {&recv_command, "that measure a device"},
    {&rfc2544_command, NULL},
    {&firewall_command, NULL},
    {&search_command, NULL},
    {&serve_command, NULL},
    {&ctl_command, "for the daemon"},
    {&top_command, NULL},
    {&otg_command, "for test suites"},
    {&fleet_command, "for many hosts"},
    {&merge_command, NULL},
    {&analyze_command, "that study a trace"},
    {&cluster_command, NULL},
    {&fit_command, NULL},
    {&compare_command, NULL},
};

static void print_usage(FILE *out)
{
    fprintf(out, "Usage: freshet COMMAND [FLAG...]\n\nFreshet generates network traffic, and "
                 "measures what a device does with it.\n");
    for (size_t i = 0; i < LENGTH(commands); i++) {
        if (commands[i].heading)
            fprintf(out, "\nCommands %s:\n", commands[i].heading);
        fprintf(out, "  %-9s %s\n", commands[i].command->name, commands[i].command->summary);
    }
    fprintf(out,
            "\nExamples:\n"
            "  freshet run --model poisson --rate 10kpps --duration 5s -w out.pcap\n"
            "  freshet run scenario.json -i lab0 --receive lab1 --gateway 198.18.0.254\n"
            "  freshet ctl rescale web 2x\n\n"
            "`freshet COMMAND --help` lists a command's flags, and `man freshet` has the rest.\n");
}

/* If the word at fault is a flag of other commands, says which. */
static void name_owners(const struct command *command, struct error *error)
{
    const char *flag = error->place;
    char owners[128] = "";
    for (size_t i = 0; i < LENGTH(commands) && strncmp(flag, "--", 2) == 0; i++)
        if (flag_named(&commands[i].command->help, flag + 2, strlen(flag + 2)))
            text_append(owners, sizeof owners, "%s%s", *owners ? ", " : "",
                        commands[i].command->name);
    if (*owners)
        text_append(error->text, sizeof error->text, ". It is a flag of %s, but not of %s", owners,
                    command->name);
}

static int execute(const struct command *command, int argc, char **argv)
{
    struct command_line line;
    struct error error;
    if (!flags_parse(&line, &command->help, argc, argv, &error)) {
        name_owners(command, &error);
        return log_failure(&error);
    }
    inputs_begin();
    int status = command->run(&line);
    inputs_end();
    flags_free(&line);
    return status;
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_usage(stderr);
        return STATUS_BAD_INPUT;
    }
    bool wants_help = words_find("help --help -h", argv[1]) >= 0;
    const char *name = wants_help && argc > 2 ? argv[2] : argv[1];
    char names[256] = "";
    for (size_t i = 0; i < LENGTH(commands); i++) {
        const struct command *command = commands[i].command;
        if (strcmp(command->name, name) == 0)
            return wants_help ? execute(command, 2, (char *[]){argv[2], (char[]){"--help"}, NULL})
                              : execute(command, argc - 1, argv + 1);
        text_append(names, sizeof names, "%s%s", i ? " " : "", command->name);
    }
    if (wants_help) {
        print_usage(stdout);
        return STATUS_DONE;
    }
    if (words_find("version --version", name) >= 0) {
        flags_print_version();
        return STATUS_DONE;
    }
    if (*name == '-') {
        log_info("name a command before any flag, as in `freshet run --help`");
        return STATUS_BAD_INPUT;
    }
    char advice[400];
    words_suggest(names, name, advice, sizeof advice);
    log_info("unknown command \"%.60s\"; %s", name, advice);
    return STATUS_BAD_INPUT;
}

/* Callers check the other statuses. This one would pass for a fit that did not converge. */
static void on_gsl_error(UNUSED const char *reason, UNUSED const char *file, UNUSED int line,
                         int status)
{
    if (status == GSL_ENOMEM)
        memory_exhausted();
}

/* A buffer would leave out what it had no room for. */
static void *resize_for_events(void *block, size_t size)
{
    return must_resize(block, size, 1);
}

static void *allocate_for_events(size_t size)
{
    return resize_for_events(NULL, size);
}

int main(int argc, char **argv)
{
    gsl_set_error_handler(on_gsl_error);
    event_set_mem_functions(allocate_for_events, resize_for_events, free);
    int status = dispatch(argc, argv);
    return files_finish_output() ? status : STATUS_FAILED;
}
