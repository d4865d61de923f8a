#include "control/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "util/advice.h"
#include "util/limits.h"

const char *socket_path(const char *flag, const char *configured)
{
    const char *choices[] = {flag, configured, getenv("FRESHET_SOCKET")};
    for (size_t i = 0; i < LENGTH(choices); i++)
        if (choices[i] && *choices[i])
            return choices[i];
    return DEFAULT_SOCKET;
}

static const char *with_flag(void)
{
    return advise("socket", " with -s", "");
}

static bool address_of(const char *path, struct sockaddr_un *address, struct error *error)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address->sun_path)
        return fail_input(
            error,
            "the socket's path, %.200s, is over the limit of %zu bytes; give a shorter one%s", path,
            sizeof address->sun_path - 1, with_flag());
    memcpy(address->sun_path, path, strlen(path));
    return true;
}

/* Leaves errno as the failure set it. */
static int connect_to(const struct sockaddr_un *address, int flags)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);
    if (fd < 0 || connect(fd, (const struct sockaddr *)address, sizeof *address) == 0)
        return fd;
    int failure = errno;
    close(fd);
    errno = failure;
    return -1;
}

int socket_connect(const char *path, struct error *error)
{
    struct sockaddr_un address;
    if (!address_of(path, &address, error))
        return -1;
    int fd = connect_to(&address, 0);
    if (fd < 0)
        error_set(
            error, STATUS_FAILED, "cannot reach the daemon at %s: %s; %s", path, strerror(errno),
            errno == EACCES
                ? "run as its user, or join the socket's group"
                : advise("socket", "start freshetd, or name its socket with -s or $FRESHET_SOCKET",
                         "start freshetd, or check that path"));
    return fd;
}

static bool clear_the_way(const struct sockaddr_un *address, struct error *error)
{
    const char *path = address->sun_path;
    struct stat status;
    if (lstat(path, &status) < 0) {
        char folder[sizeof address->sun_path];
        mkdir(dirname(memcpy(folder, path, sizeof folder)), 0755);
        return true;
    }
    if (!S_ISSOCK(status.st_mode))
        return fail_input(error, "%s exists and is not a socket; name another path%s", path,
                          with_flag());
    int fd = connect_to(address, SOCK_NONBLOCK);
    if (fd < 0 && errno == ECONNREFUSED) {
        unlink(path);
        return true;
    }
    if (fd >= 0)
        close(fd);
    return fail_running(
        error, "another daemon is already listening on %s; stop it, or name another socket%s", path,
        with_flag());
}

int socket_listen(const char *path, gid_t group, struct error *error)
{
    struct sockaddr_un address;
    if (strstr(path, "://")) {
        error_set(error, STATUS_BAD_INPUT,
                  "a daemon listens on a path, and %.200s is for clients; give a path%s", path,
                  with_flag());
        return -1;
    }
    if (!address_of(path, &address, error) || !clear_the_way(&address, error))
        return -1;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    mode_t mask = umask(0117);
    bool bound = fd >= 0 && bind(fd, (const struct sockaddr *)&address, sizeof address) == 0;
    umask(mask);
    /* Before listen(), so that the daemon's own group never gets in. */
    if (bound && group != SOCKET_OWN_GROUP &&
        fchownat(AT_FDCWD, path, (uid_t)-1, group, AT_SYMLINK_NOFOLLOW) < 0) {
        error_set(error, STATUS_FAILED,
                  "daemon.socket_group: cannot give %s to group %u: %s; add the daemon's user to "
                  "that group",
                  path, group, strerror(errno));
        unlink(path);
        close(fd);
        return -1;
    }
    if (bound && listen(fd, LIMIT_CONNECTIONS) == 0)
        return fd;
    error_set(error, STATUS_FAILED, "cannot listen on %s: %s; name a path in a writable folder%s",
              path, strerror(errno), with_flag());
    if (fd >= 0)
        close(fd);
    return -1;
}
