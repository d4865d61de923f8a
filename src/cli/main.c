#include <errno.h>
#include <gsl/gsl_errno.h>
#include <string.h>

#include "base/log.h"
#include "base/text.h"
#include "cli/commands.h"

static const struct command *const commands[] = {
    &run_command,     &replay_command,  &recv_command,  &rfc2544_command, &search_command,
    &fleet_command,   &merge_command,   &check_command, &ctl_command,     &top_command,
    &analyze_command, &cluster_command, &fit_command,   &compare_command};

static void print_usage(FILE *out)
{
    fprintf(
        out,
        "Usage: freshet COMMAND [FLAG...]\n\nFreshet generates network traffic.\n\nCommands:\n");
    for (size_t i = 0; i < LENGTH(commands); i++)
        fprintf(out, "  %-9s %s\n", commands[i]->name, commands[i]->summary);
    fprintf(out,
            "\nExamples:\n"
            "  freshet run --model poisson --rate 10kpps --duration 5s -w out.pcap\n"
            "  freshet run scenario.json -i lab0\n"
            "  freshet ctl rescale web 2x\n\n"
            "`freshet COMMAND --help` lists a command's flags, and `man freshet` has the rest.\n");
}

static int execute(const struct command *command, int argc, char **argv)
{
    struct command_line line;
    struct error error;
    if (!flags_parse(&line, &command->help, argc, argv, &error))
        return log_failure(&error);
    int status = command->run(&line);
    flags_free(&line);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        log_info("cannot write the report: %s", strerror(errno));
        return STATUS_FAILED;
    }
    return status;
}

int main(int argc, char **argv)
{
    gsl_set_error_handler_off(); /* it would abort; callers check the statuses */
    if (argc < 2) {
        print_usage(stderr);
        return STATUS_BAD_INPUT;
    }
    bool wants_help = words_find("help --help -h", argv[1]) >= 0;
    const char *name = wants_help && argc > 2 ? argv[2] : argv[1];
    char names[256] = "";
    for (size_t i = 0; i < LENGTH(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0)
            return wants_help
                       ? execute(commands[i], 2, (char *[]){argv[2], (char[]){"--help"}, NULL})
                       : execute(commands[i], argc - 1, argv + 1);
        text_append(names, sizeof names, "%s%s", i ? " " : "", commands[i]->name);
    }
    if (wants_help) {
        print_usage(stdout);
        return STATUS_DONE;
    }
    if (words_find("version --version", name) >= 0) {
        flags_print_version();
        return STATUS_DONE;
    }
    char advice[400];
    words_suggest(names, name, advice, sizeof advice);
    log_info("unknown command \"%.60s\"; %s", name, advice);
    return STATUS_BAD_INPUT;
}
