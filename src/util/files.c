#include "util/files.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/log.h"

bool path_join(const char *folder, const char *name, char path[PATH_MAX])
{
    bool relative = folder && *name && *name != '/';
    errno = ENAMETOOLONG;
    return snprintf(path, PATH_MAX, "%s%s%s", relative ? folder : "", relative ? "/" : "", name) <
           PATH_MAX;
}

/* A file in the folder may be named by its whole path. */
static const char *relative_to_folder(const char *folder, const char *name)
{
    char whole[PATH_MAX];
    if (*name != '/' || !realpath(folder ? folder : ".", whole))
        return name;
    size_t length = strcmp(whole, "/") ? strlen(whole) : 0;
    return strncmp(name, whole, length) == 0 && name[length] == '/' ? name + length + 1 : name;
}

static int open_step(int folder, const char *name, size_t length, int flags)
{
    char step[NAME_MAX + 1];
    errno = ENAMETOOLONG;
    if (snprintf(step, sizeof step, "%.*s", (int)length, name) > NAME_MAX)
        return -1;
    errno = EXDEV;
    return *name == '/' || strcmp(step, "..") == 0 ? -1
                                                   : openat(folder, step, flags | O_NOFOLLOW, 0666);
}

/* Stricter than the kernel's way: it follows no link and no "..", wherever they lead. */
static int open_by_steps(int base, const char *name, int flags)
{
    for (int folder = base;;) {
        size_t length = strcspn(name, "/");
        const char *rest = name + length + strspn(name + length, "/");
        int fd = open_step(folder, name, length, *rest ? O_PATH | O_DIRECTORY | O_CLOEXEC : flags);
        int failure = errno;
        if (folder != base)
            close(folder);
        errno = failure;
        if (fd < 0 || !*rest)
            return fd;
        folder = fd;
        name = rest;
    }
}

int open_inside(const char *folder, const char *name, int flags)
{
    name = relative_to_folder(folder, name);
    int base = open(folder ? folder : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (base < 0)
        return -1;
    struct open_how how = {
        .flags = (unsigned)flags, .mode = flags & O_CREAT ? 0666 : 0, .resolve = RESOLVE_BENEATH};
    int fd = (int)syscall(SYS_openat2, base, name, &how, sizeof how);
    /* It came with Linux 5.6, sandboxes refuse it, and a rename anywhere can upset it. */
    if (fd < 0 && (errno == ENOSYS || errno == EPERM || errno == EAGAIN))
        fd = open_by_steps(base, name, flags);
    int failure = errno;
    close(base);
    errno = failure;
    return fd;
}

int open_input(const char *folder, bool confined, const char *name, int flags, struct error *error)
{
    char path[PATH_MAX];
    int fd = -1;
    flags |= O_RDONLY | O_CLOEXEC | O_NOCTTY;
    if (path_join(folder, name, path))
        fd = confined ? open_inside(folder, name, flags) : open(path, flags);
    if (fd < 0 && errno == EXDEV)
        error_set(error, STATUS_BAD_INPUT,
                  "%s is outside the daemon's directory; give a path inside it", name);
    else if (fd < 0)
        error_set(error, STATUS_BAD_INPUT, "cannot open %s: %s; check its name", path,
                  strerror(errno));
    return fd;
}

bool files_finish_output(void)
{
    /* Some file systems own up only at a close. */
    bool is_written = fflush(stdout) == 0 && !ferror(stdout);
    int copy = is_written ? dup(STDOUT_FILENO) : -1;
    if (is_written && (copy < 0 || close(copy) == 0))
        return true;
    log_at(LEVEL_ERROR, "cannot write the report: %s; check where standard output goes",
           strerror(errno));
    return false;
}
