#include "lab/fleet/clush.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/limits.h"
#include "util/text.h"
#include "util/text_file.h"

static bool spawn(struct clush *child, const char *const *argv, bool takes_errors,
                  struct error *error)
{
    int input[2];
    int output[2];
    if (pipe2(input, O_CLOEXEC) < 0 || pipe2(output, O_CLOEXEC) < 0)
        return fail_running(error, "cannot create a pipe: %s", strerror(errno));
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, input[0], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output[1], STDOUT_FILENO);
    if (takes_errors)
        posix_spawn_file_actions_adddup2(&actions, output[1], STDERR_FILENO);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    *child = (struct clush){.input = input[1], .output = output[0]};
    int failure =
        posix_spawnp(&child->pid, argv[0], &actions, &attributes, (char *const *)argv, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    close(input[0]);
    close(output[1]);
    if (failure == 0)
        return true;
    close(child->input);
    close(child->output);
    return fail_running(error, "cannot run %s: %s; install ClusterShell (Debian's clustershell)",
                        argv[0], strerror(failure));
}

static bool list_names(char *text, json_t *names, struct error *error)
{
    char *rest;
    for (char *name = strtok_r(text, " \n", &rest); name; name = strtok_r(NULL, " \n", &rest)) {
        /* ssh would take a leading dash for a flag. */
        if (*name == '-' || !text_is_printable(name))
            return fail_input(error, "--hosts: \"%.60s\" is not a host's name; remove it", name);
        json_array_append_new(names, json_string(name));
    }
    return (json_array_size(names) > 0 && json_array_size(names) <= LIMIT_SHARDS) ||
           fail_input(error, "--hosts: name 1 to %d hosts as a node set, such as gen[1-4]",
                      LIMIT_SHARDS);
}

json_t *clush_expand(const char *nodeset, struct error *error)
{
    struct clush child;
    if (!spawn(&child, (const char *[]){"cluset", "--expand", "--", nodeset, NULL}, false, error))
        return NULL;
    close(child.input);
    char *text = text_file_read(child.output, "cluset's output", error);
    close(child.output);
    waitpid(child.pid, NULL, 0);
    json_t *names = json_array();
    if (!text || !list_names(text, names, error)) {
        json_decref(names);
        names = NULL;
    }
    free(text);
    return names;
}

bool clush_start(struct clush *clush, const char *nodeset, size_t host_count, const char *command,
                 struct error *error)
{
    /* With the default fanout of 64, further hosts would wait until the first ones had finished. */
    char fanout[32];
    snprintf(fanout, sizeof fanout, "--fanout=%zu", host_count);
    setenv("PYTHONUNBUFFERED", "1", 1);
    return spawn(clush,
                 (const char *[]){"clush", fanout, "--color=never", "-O", "command_timeout=0", "-O",
                                  "maxrc=no", "-O", "verbosity=1", "-w", nodeset, command, NULL},
                 true, error);
}

void clush_end(struct clush *clush)
{
    close(clush->input);
    close(clush->output);
    kill(-clush->pid, SIGTERM);
    while (waitpid(clush->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
}
