#include "base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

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

int open_inside(const char *folder, const char *name, int flags)
{
    name = relative_to_folder(folder, name);
    int base = open(folder ? folder : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (base < 0)
        return -1;
    struct open_how how = {
        .flags = (unsigned)flags, .mode = flags & O_CREAT ? 0666 : 0, .resolve = RESOLVE_BENEATH};
    int fd = (int)syscall(SYS_openat2, base, name, &how, sizeof how);
    /* Without openat2, only a name in the folder itself is known to be safe. */
    if (fd < 0 && errno == ENOSYS && !strchr(name, '/'))
        fd = openat(base, name, flags | O_NOFOLLOW, 0666);
    int failure = errno;
    close(base);
    errno = failure;
    return fd;
}
