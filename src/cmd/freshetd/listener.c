#include "cmd/freshetd/listener.h"

#include <errno.h>
#include <event2/util.h>
#include <grp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "control/rpc.h"
#include "control/socket.h"
#include "util/log.h"

/* Each client starts a failed daemon anew, and systemd fails a socket that does so 20 times in 2 s.
 */
#define PAUSE_AFTER_REFUSING_MICROSECONDS 150000

static bool inherit(struct listener *listener, int count, struct error *error)
{
    int fd = SD_LISTEN_FDS_START;
    struct sockaddr_un address = {0};
    socklen_t length = sizeof address;
    /* Only a file has a mode, which is all that keeps strangers out. */
    if (count != 1 || sd_is_socket_unix(fd, SOCK_STREAM, 1, NULL, 0) <= 0 ||
        getsockname(fd, (struct sockaddr *)&address, &length) < 0 || !*address.sun_path)
        return fail_input(error, "socket activation must pass one listening Unix stream socket "
                                 "with a path; give the socket unit one ListenStream=PATH, and "
                                 "Accept=no");
    evutil_make_socket_nonblocking(fd);
    snprintf(listener->path, sizeof listener->path, "%.*s", (int)sizeof address.sun_path,
             address.sun_path);
    listener->fd = fd;
    listener->is_inherited = true;
    return true;
}

static bool find_group(const char *name, gid_t *id, struct error *error)
{
    *id = SOCKET_OWN_GROUP;
    if (!*name)
        return true;
    const struct group *group = getgrnam(name);
    unsigned long long number = group ? group->gr_gid : strtoull(name, NULL, 10);
    if (!group && (name[strspn(name, "0123456789")] || number >= SOCKET_OWN_GROUP))
        return fail_input(error,
                          "daemon.socket_group: there is no group \"%s\"; create it, or name one "
                          "that `getent group` lists",
                          name);
    *id = (gid_t)number;
    return true;
}

bool listener_open(struct listener *listener, const char *flag, const struct daemon_config *config,
                   struct error *error)
{
    *listener = (struct listener){.fd = -1};
    int count = sd_listen_fds(0);
    if (count < 0)
        return fail_input(error, "cannot take the sockets in $LISTEN_FDS: %s; unset it",
                          strerror(-count));
    const char *path = socket_path(flag, config->socket);
    if (count > 0) {
        if (!inherit(listener, count, error))
            return false;
        if ((flag || *config->socket) && strcmp(path, listener->path) != 0)
            log_warning("%s is ignored; set ListenStream= in the socket unit", path);
        if (*config->socket_group)
            log_warning("daemon.socket_group is ignored; set SocketGroup= in the socket unit");
        return true;
    }
    gid_t group;
    if (!find_group(config->socket_group, &group, error))
        return false;
    snprintf(listener->path, sizeof listener->path, "%s", path);
    listener->fd = socket_listen(path, group, error);
    return listener->fd >= 0;
}

void listener_link(const struct listener *listener)
{
    const char *link = getenv("FRESHET_SOCKET_LINK");
    char whole[PATH_MAX];
    if (!link || !*link)
        return;
    struct stat status;
    if (lstat(link, &status) == 0 && S_ISLNK(status.st_mode))
        unlink(link);
    if (!realpath(listener->path, whole) || symlink(whole, link) < 0)
        log_warning("cannot link %s to the socket: %s; `systemctl reload` will fail, so use "
                    "`freshet ctl reload`",
                    link, strerror(errno));
}

void listener_refuse_waiting(const struct error *reason)
{
    struct error told = *reason;
    error_prefix(&told, "freshetd cannot start");
    json_t *refusal = rpc_refusal(RPC_FAILED, told.text);
    char *line = json_dumps(refusal, JSON_COMPACT);
    int count = sd_listen_fds(0);
    size_t refused = 0;
    signal(SIGPIPE, SIG_IGN);
    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + count; fd++) {
        evutil_make_socket_nonblocking(fd);
        for (int client; refused < SOMAXCONN && (client = accept(fd, NULL, NULL)) >= 0; refused++) {
            dprintf(client, "%s\n", line ? line : "");
            close(client);
        }
    }
    if (refused > 0)
        usleep(PAUSE_AFTER_REFUSING_MICROSECONDS);
    free(line);
    json_decref(refusal);
}

void listener_withdraw(const struct listener *listener)
{
    if (!listener->is_inherited)
        unlink(listener->path);
}
