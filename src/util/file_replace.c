#include "util/file_replace.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/files.h"
#include "util/random.h"

#define MOST_LINKS 40

struct place {
    char folder[PATH_MAX], path[PATH_MAX];
};

/* Unlike realpath(), it follows a link to a file that does not exist yet. False sets errno. */
static bool find_place(const char *path, struct place *place)
{
    char name[PATH_MAX], whole[PATH_MAX];
    if (!path_join(NULL, path, whole))
        return false;
    for (int links = 0; links < MOST_LINKS; links++) {
        char *slash = strrchr(whole, '/');
        const char *last = slash ? slash + 1 : whole;
        if (slash)
            *slash = '\0';
        errno = ENOENT;
        const char *folder = slash == whole ? "/" : slash ? whole : ".";
        if (!*last || !realpath(folder, place->folder) ||
            !path_join(place->folder, last, place->path))
            return false;
        ssize_t length = readlink(place->path, name, sizeof name - 1);
        if (length < 0)
            return errno == EINVAL || errno == ENOENT;
        name[length] = '\0';
        if (!path_join(place->folder, name, whole))
            return false;
    }
    errno = ELOOP;
    return false;
}

/* Standard output may be a file that has no name, or that the shell goes on writing. */
static bool is_written_in_place(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 &&
           (!S_ISREG(status.st_mode) || strcmp(path, "/dev/stdout") == 0 ||
            strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0);
}

/* Beside the file that `path` leads to. */
static int open_temporary(const char *path, struct place *place, char temporary[PATH_MAX])
{
    char name[40];
    snprintf(name, sizeof name, ".freshet-%016" PRIx64, random_fresh_seed());
    return find_place(path, place) && path_join(place->folder, name, temporary)
               ? open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666)
               : -1;
}

static bool can_create_beside(const char *path)
{
    struct place place;
    char temporary[PATH_MAX];
    int fd = open_temporary(path, &place, temporary);
    if (fd < 0)
        return false;
    close(fd);
    unlink(temporary);
    return true;
}

bool file_check_replaceable(const char *path, struct error *error)
{
    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        return fail_input(error, "%s is a folder; name a file in it", path);
    if ((!exists || access(path, W_OK) == 0) &&
        (is_written_in_place(path) || can_create_beside(path)))
        return true;
    return fail_input(error, "cannot write %s: %s; check that its folder exists and is writable",
                      path, strerror(errno));
}

static bool write_and_close(int fd, const char *bytes, size_t length, bool syncs)
{
    while (length > 0) {
        ssize_t written = write(fd, bytes, length);
        if (written < 0 && errno != EINTR)
            break;
        bytes += written > 0 ? written : 0;
        length -= written > 0 ? (size_t)written : 0;
    }
    bool is_written = length == 0 && (!syncs || fsync(fd) == 0);
    return close(fd) == 0 && is_written;
}

/* `fd` is the temporary file's, or negative. */
static bool write_and_rename(int fd, const char *temporary, const struct place *place,
                             const char *bytes, size_t length)
{
    struct stat old;
    if (fd < 0)
        return false;
    if (stat(place->path, &old) == 0)
        fchmod(fd, old.st_mode & ACCESSPERMS);
    if (write_and_close(fd, bytes, length, true) && rename(temporary, place->path) == 0)
        return true;
    int failure = errno;
    unlink(temporary);
    errno = failure;
    return false;
}

bool file_replace(const char *path, const char *bytes, size_t length, struct error *error)
{
    bool is_written;
    if (is_written_in_place(path)) {
        int fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
        is_written = fd >= 0 && write_and_close(fd, bytes, length, false);
    } else {
        sigset_t all, before; /* so that no temporary file is left behind */
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, &before);
        struct place place;
        char temporary[PATH_MAX];
        int fd = open_temporary(path, &place, temporary);
        is_written = write_and_rename(fd, temporary, &place, bytes, length);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    return is_written || fail_running(error, "cannot write %s: %s", path, strerror(errno));
}

bool file_replace_durably(const char *path, const char *bytes, size_t length, struct error *error)
{
    struct place place;
    char temporary[PATH_MAX];
    int fd = -1;
    if (find_place(path, &place) &&
        snprintf(temporary, PATH_MAX, "%s.new", place.path) < PATH_MAX) {
        unlink(temporary);
        fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    }
    int folder = write_and_rename(fd, temporary, &place, bytes, length)
                     ? open(place.folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                     : -1;
    return (folder >= 0 && write_and_close(folder, "", 0, true)) ||
           fail_running(error, "cannot write %s: %s", path, strerror(errno));
}

bool paths_are_one_file(const char *path, const char *other)
{
    struct stat first, second;
    struct place first_place, second_place;
    if (stat(path, &first) == 0 && stat(other, &second) == 0)
        return S_ISREG(first.st_mode) && files_are_one(&first, &second);
    return find_place(path, &first_place) && find_place(other, &second_place) &&
           strcmp(first_place.path, second_place.path) == 0;
}
