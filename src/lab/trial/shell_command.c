#include "lab/trial/shell_command.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Short, since teardown times the command. */
#define POLL_NANOS 500000

/* Returns 0, or the number of the error. */
static int spawn(const char *command, const sigset_t *mask, pid_t *child)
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
    posix_spawnattr_setsigmask(&attributes, mask);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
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
    /* Signals come only during the wait, so that none is missed just before it. */
    sigset_t all;
    sigset_t usual;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &usual);
    int failure = spawn(command, &usual, &child);
    for (int stop = SIGTERM; !failure && waitpid(child, &status, WNOHANG) == 0;) {
        if (ppoll(NULL, 0, &(struct timespec){.tv_nsec = POLL_NANOS}, &usual) < 0) {
            kill(child, stop);
            stop = SIGKILL;
        }
    }
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    if (failure)
        return fail_running(error, "cannot run /bin/sh: %s", strerror(failure));
    if (WIFSIGNALED(status))
        return fail_running(error, "the command was ended by signal %d", WTERMSIG(status));
    return WEXITSTATUS(status) == 0 ||
           fail_running(error,
                        "the command exited with %d, so the device's state is unknown; mend it, or "
                        "end it with \"|| true\" if that does no harm",
                        WEXITSTATUS(status));
}
