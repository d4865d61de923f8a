#include "lab/trial/shell_command.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns 0, or the number of the error. */
static int spawn(const char *command, pid_t *child)
{
    const char *argv[] = {"sh", "-c", command, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
    sigset_t ignored_here;
    sigemptyset(&ignored_here);
    sigaddset(&ignored_here, SIGPIPE);
    sigaddset(&ignored_here, SIGXFSZ);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &ignored_here);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);
    int failure =
        posix_spawn(child, "/bin/sh", &actions, &attributes, (char *const *)argv, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

bool shell_command_run(const char *command, struct error *error)
{
    pid_t child;
    int status = 0;
    signal(SIGCHLD, SIG_DFL); /* where a parent had it ignored, there is no status to wait for */
    int failure = spawn(command, &child);
    if (failure)
        return fail_running(error, "cannot run /bin/sh: %s", strerror(failure));
    for (int stop = SIGTERM; waitpid(child, &status, 0) < 0 && errno == EINTR; stop = SIGKILL)
        kill(child, stop);
    if (WIFSIGNALED(status))
        return fail_running(error, "the command was ended by signal %d", WTERMSIG(status));
    return WEXITSTATUS(status) == 0 ||
           fail_running(error,
                        "the command exited with %d, so the device's state is unknown; mend it, or "
                        "end it with \"|| true\" if that does no harm",
                        WEXITSTATUS(status));
}
