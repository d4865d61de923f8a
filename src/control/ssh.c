#include "control/ssh.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "control/socket.h"
#include "util/clock.h"

#define SCHEME "ssh://"
#define DIGITS "0123456789"
#define NAME_BYTES DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ._-"

/* What ssh would expand or split at, in the path of a forwarding. */
#define SPECIAL_IN_PATH ":%$\\[]"

#define CANNOT_RUN 127

struct remote {
    char text[512];
    const char *user, *host, *port, *path; /* the first and the third may be NULL */
};

bool ssh_is_url(const char *socket)
{
    return strncmp(socket, SCHEME, strlen(SCHEME)) == 0;
}

/* A leading dash would be a flag, and ssh's config may put a name into a shell command. */
static bool is_plain(const char *name, const char *allowed)
{
    return *name && *name != '-' && name[strspn(name, allowed)] == '\0';
}

/* Ends the text at the last `mark`, and returns what followed it, or NULL. */
static char *split_at(char *text, char mark)
{
    char *at = strrchr(text, mark);
    if (at)
        *at++ = '\0';
    return at;
}

static bool parse_url(const char *url, struct remote *remote, struct error *error)
{
    const char *rest = url + strlen(SCHEME);
    size_t length = strcspn(rest, "/");
    *remote = (struct remote){.path = strlen(rest + length) > 1 ? rest + length : DEFAULT_SOCKET};
    snprintf(remote->text, sizeof remote->text, "%.*s", (int)length, rest);
    char *host = split_at(remote->text, '@');
    remote->user = host ? remote->text : NULL;
    host = host ? host : remote->text;
    char *after = *host == '[' ? split_at(++host, ']') : NULL;
    remote->host = host;
    remote->port = split_at(after ? after : host, ':');
    bool has_bracket = host > remote->text && host[-1] == '[';
    if (length >= sizeof remote->text || (has_bracket && (!after || *after)) ||
        !is_plain(host, has_bracket ? NAME_BYTES ":" : NAME_BYTES) ||
        (remote->user && !is_plain(remote->user, NAME_BYTES "@")) ||
        (remote->port && !is_plain(remote->port, DIGITS)))
        return fail_input(error,
                          "\"%.200s\" is not " SCHEME "[USER@]HOST[:PORT]/PATH; a name has only "
                          "letters, digits, '.', '_' and '-', and does not start with '-'",
                          url);
    return !strpbrk(remote->path, SPECIAL_IN_PATH) ||
           fail_input(error,
                      "ssh cannot forward %.200s, which has one of %s; link a plainer path to it",
                      remote->path, SPECIAL_IN_PATH);
}

static pid_t start_ssh(const struct remote *remote, const char *forwarding)
{
    /* A shared connection would keep the forwarding for ever. */
    const char *argv[16] = {"ssh", "-N",      "-oControlPath=none", "-oClearAllForwardings=no",
                            "-L",  forwarding};
    size_t count = 6;
    if (remote->user) {
        argv[count++] = "-l";
        argv[count++] = remote->user;
    }
    if (remote->port) {
        argv[count++] = "-p";
        argv[count++] = remote->port;
    }
    argv[count++] = "--";
    argv[count] = remote->host;
    pid_t parent = getpid();
    pid_t child = fork();
    if (child != 0)
        return child;
    /* It asks for any password on the terminal, and tells its own errors on standard error. */
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 && getppid() == parent &&
        dup2(nothing, STDIN_FILENO) >= 0 && dup2(nothing, STDOUT_FILENO) >= 0)
        execvp(argv[0], (char *const *)argv);
    _exit(CANNOT_RUN);
}

/* The socket appears once ssh has logged in. */
static int await_login(pid_t ssh, const char *path, const char *url, struct error *error)
{
    int status = 0;
    while (waitpid(ssh, &status, WNOHANG) == 0) {
        int fd = socket_connect(path, error);
        if (fd >= 0)
            return fd;
        clock_sleep(2 * MILLISECOND);
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == CANNOT_RUN)
        error_set(error, STATUS_FAILED,
                  "cannot run ssh; install OpenSSH (Debian's openssh-client)");
    else
        error_set(error, STATUS_FAILED,
                  "cannot reach the daemon at %s: ssh has ended; check that it can log in there",
                  url);
    return -1;
}

int ssh_connect(const char *url, struct error *error)
{
    /* The socket is used through a descriptor, so that no kill leaves a file behind. */
    static char forwarded[32];
    if (*forwarded)
        return socket_connect(forwarded, error);
    struct remote remote;
    char folder[] = "/tmp/freshet-XXXXXX";
    char path[sizeof folder + 2];
    char forwarding[PATH_MAX];
    if (!parse_url(url, &remote, error))
        return -1;
    bool has_folder = mkdtemp(folder) != NULL;
    snprintf(path, sizeof path, "%s/s", folder);
    snprintf(forwarding, sizeof forwarding, "%s:%s", path, remote.path);
    pid_t ssh = has_folder ? start_ssh(&remote, forwarding) : -1;
    if (ssh < 0)
        error_set(error, STATUS_FAILED, "cannot start ssh with a socket in /tmp: %s",
                  strerror(errno));
    int fd = ssh < 0 ? -1 : await_login(ssh, path, url, error);
    if (fd >= 0)
        snprintf(forwarded, sizeof forwarded, "/proc/self/fd/%d", open(path, O_PATH | O_CLOEXEC));
    if (has_folder) {
        unlink(path);
        rmdir(folder);
    }
    return fd;
}
