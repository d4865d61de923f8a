#include "io/file/destination.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/files.h"
#include "util/log.h"
#include "util/memory.h"

#define MOST_NUMBER 2000000000
#define LOOK_AGAIN_MS 10
#define MOST_UNUSED 4096

/* How long the reader of a config's pipe is waited for, and that of a client's. */
#define READER_TIMEOUT (5 * SECOND)
#define CLIENT_READER_TIMEOUT SECOND

/* The files that were created and not yet begun. Signal handlers read it, so it has no lock. */
static _Atomic(char *) unused_paths[MOST_UNUSED];
static atomic_bool is_exiting; /* so a handler may be using one of the paths */

static void note_unused(struct destination *destination)
{
    destination->unused_path = must_copy_text(destination->path);
    for (size_t i = 0; i < MOST_UNUSED; i++)
        if (atomic_compare_exchange_strong(&unused_paths[i], &(char *){NULL},
                                           destination->unused_path))
            return;
}

static void forget_unused(struct destination *destination)
{
    char *path = destination->unused_path;
    destination->unused_path = NULL;
    for (size_t i = 0; path && i < MOST_UNUSED; i++)
        if (atomic_compare_exchange_strong(&unused_paths[i], &(char *){path}, NULL))
            break;
    if (!is_exiting)
        free(path);
}

void destinations_abandon(void)
{
    is_exiting = true;
    for (size_t i = 0; i < MOST_UNUSED; i++) {
        const char *path = atomic_exchange(&unused_paths[i], NULL);
        if (path)
            unlink(path);
    }
}

static bool has_waited_enough(const struct destination *destination, nanos since)
{
    const struct output *output = destination->output;
    nanos timeout = output->settings.confined ? CLIENT_READER_TIMEOUT : READER_TIMEOUT;
    return destination->has_timeout &&
           clock_monotonic() >= nanos_min(since + timeout, output->drains_until);
}

/* Opening a pipe waits for its reader, which would look like a hang. */
static int open_anywhere(const struct destination *destination, int flags)
{
    nanos since = clock_monotonic();
    for (bool is_first = true;; is_first = false) {
        int fd = open(destination->path, flags | O_NONBLOCK, 0666);
        if (fd >= 0 || (errno != ENXIO && errno != EWOULDBLOCK))
            return fd;
        int failure = errno;
        struct stat status;
        bool is_pipe = stat(destination->path, &status) == 0 && S_ISFIFO(status.st_mode);
        if (is_pipe && is_first)
            log_info("waiting for something to read %s", destination->path);
        errno = failure;
        if ((failure == ENXIO && !is_pipe) || has_waited_enough(destination, since) ||
            poll(NULL, 0, LOOK_AGAIN_MS) < 0)
            return -1;
    }
}

/* A write to a full pipe could not be given up on. */
static int share_standard_output(struct destination *destination, const struct output *output)
{
    int fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    int flags = fcntl(fd, F_GETFL);
    struct stat status;
    destination->blocked_before = output->settings.is_lasting && fstat(fd, &status) == 0 &&
                                  (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode)) &&
                                  !(flags & O_NONBLOCK);
    if (destination->blocked_before)
        fcntl(fd, F_SETFL, flags | O_NONBLOCK);
    return fd;
}

static int open_named(struct destination *destination, const char *name,
                      const struct output *output, int flags)
{
    if (!path_join(output->spec->folder, name, destination->path))
        return -1;
    flags |= O_WRONLY | O_CLOEXEC | O_NOCTTY;
    /* A pipe that nobody reads must not hold up the daemon. */
    if (output->settings.confined)
        return open_inside(output->spec->folder, name, flags | O_NONBLOCK);
    return open_anywhere(destination, flags);
}

static bool holds_data(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0;
}

static const char *extension_of(const char *base)
{
    const char *dot = strrchr(base, '.');
    return dot && dot != base ? dot : strchr(base, '\0');
}

static const char *base_of(const char *target)
{
    return strrchr(target, '/') ? strrchr(target, '/') + 1 : target;
}

/* out.pcap becomes out.1.pcap. */
static void number_name(const char *target, int number, char name[PATH_MAX])
{
    const char *extension = extension_of(base_of(target));
    snprintf(name, PATH_MAX, "%.*s%s%.0d%s", (int)(extension - target), target, number ? "." : "",
             number, extension);
}

void destination_path(const struct output *output, int number, char path[PATH_MAX])
{
    char name[PATH_MAX];
    number_name(output->spec->target, number, name);
    path_join(output_spec_is_standard_output(output->spec) ? NULL : output->spec->folder, name,
              path);
}

/* The folder that holds the output's files, or -1. */
static int open_parent(const struct output *output)
{
    const char *target = output->spec->target;
    const int flags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;
    char name[PATH_MAX];
    char path[PATH_MAX];
    snprintf(name, sizeof name, "%.*s.", (int)(base_of(target) - target), target);
    if (output->settings.confined)
        return open_inside(output->spec->folder, name, flags);
    return path_join(output->spec->folder, name, path) ? open(path, flags) : -1;
}

void destination_delete(const struct output *output, int number)
{
    char name[PATH_MAX];
    int parent = open_parent(output);
    number_name(base_of(output->spec->target), number, name);
    if (parent < 0)
        return;
    unlinkat(parent, name, 0);
    close(parent);
}

/* Numbers carry on from the highest, so that they stay in time order when old files are deleted. */
static int highest_number(const struct output *output)
{
    const char *base = base_of(output->spec->target);
    const char *extension = extension_of(base);
    size_t stem = (size_t)(extension - base);
    int parent = open_parent(output);
    DIR *folder = parent >= 0 ? fdopendir(parent) : NULL;
    long highest = 0;
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        char *end = NULL;
        long number = strncmp(entry->d_name, base, stem) == 0 && entry->d_name[stem] == '.'
                          ? strtol(entry->d_name + stem + 1, &end, 10)
                          : 0;
        if (end && number > highest && number < MOST_NUMBER / 2 && strcmp(end, extension) == 0)
            highest = number;
    }
    if (folder)
        closedir(folder);
    return (int)highest;
}

static int create_numbered(struct destination *destination, const struct output *output, int after)
{
    int fd = -1;
    errno = EEXIST;
    while (fd < 0 && errno == EEXIST && after < MOST_NUMBER) {
        char name[PATH_MAX];
        number_name(output->spec->target, ++after, name);
        fd = open_named(destination, name, output, O_CREAT | O_EXCL);
    }
    destination->number = after;
    return fd;
}

static int open_or_create(struct destination *destination, const struct output *output, bool spares)
{
    const char *target = output->spec->target;
    int highest = spares ? highest_number(output) : 0;
    int fd = highest ? -1 : open_named(destination, target, output, O_CREAT | O_EXCL);
    bool is_taken = highest > 0;
    if (fd < 0 && !is_taken && errno == EEXIST) {
        fd = open_named(destination, target, output, O_CREAT);
        is_taken = spares && (fd >= 0 ? holds_data(fd) : errno == EACCES);
        if (!is_taken)
            return fd;
        if (fd >= 0)
            close(fd);
    }
    fd = is_taken ? create_numbered(destination, output, highest) : fd;
    destination->is_unused = fd >= 0;
    return fd;
}

bool destination_open_next(struct destination *destination, const struct output *output,
                           struct error *error)
{
    destination->fd = create_numbered(destination, output, destination->number);
    return destination->fd >= 0 ||
           fail_running(error, "cannot create %s: %s", destination->path, strerror(errno));
}

bool destination_is_writable(const struct output_spec *spec, char path[PATH_MAX])
{
    struct stat status;
    if (!path_join(spec->folder, spec->target, path))
        return false;
    bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode)) {
        errno = EISDIR;
        return false;
    }
    if (exists && (!S_ISREG(status.st_mode) || status.st_size == 0) && eaccess(path, W_OK) == 0)
        return true;
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%.*s.", (int)(base_of(path) - path), path);
    return eaccess(folder, W_OK | X_OK) == 0;
}

static bool open_target(struct destination *destination, const struct output *output,
                        bool in_series, struct error *error)
{
    const char *target = output->spec->target;
    if (strcmp(target, "-") != 0) {
        destination->fd =
            open_or_create(destination, output, in_series || output->settings.never_overwrite);
    } else if (output->settings.confined) {
        return fail_input(error,
                          "the daemon's standard output is not a client's to use; name a file");
    } else {
        destination->fd = share_standard_output(destination, output);
        destination->is_standard_output = true;
        strcpy(destination->path, "-");
    }
    if (destination->fd < 0 && errno == EXDEV)
        return fail_input(error, "%s is outside the daemon's directory; give a path inside it",
                          target);
    if (destination->fd < 0 && (errno == ENXIO || errno == EINTR))
        return fail_running(error, "nothing reads %s; start its reader first", destination->path);
    if (destination->fd < 0)
        return fail_running(
            error, "cannot open %s for writing: %s; check that its folder exists and is writable%s",
            destination->path, strerror(errno),
            errno == EROFS && output->settings.is_lasting
                ? ", which under systemd takes ReadWritePaths= in the unit"
                : "");

    struct stat status;
    destination->is_regular = fstat(destination->fd, &status) == 0 && S_ISREG(status.st_mode);
    if (destination->is_regular && !destination->is_standard_output &&
        flock(destination->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return fail_input(error, "%s is already being written; give each output a file of its own",
                          destination->path);
    return true;
}

bool destination_open(struct destination *destination, const struct output *output, bool in_series,
                      struct error *error)
{
    *destination = (struct destination){
        .fd = -1, .output = output, .has_timeout = output->settings.has_clients};
    bool opened = open_target(destination, output, in_series, error);
    if (destination->is_unused)
        note_unused(destination);
    return opened;
}

bool destination_open_again(struct destination *destination, const struct output *output,
                            struct error *error)
{
    destination_close(destination);
    destination->number = 0;
    return open_target(destination, output, false, error);
}

bool destination_truncate(struct destination *destination, struct error *error)
{
    destination->is_unused = false;
    forget_unused(destination);
    if (destination->is_regular && !destination->is_standard_output &&
        ftruncate(destination->fd, 0) < 0)
        return fail_running(error, "cannot empty %s: %s", destination->path, strerror(errno));
    return true;
}

static bool await_room(const struct destination *destination)
{
    struct pollfd room = {.fd = destination->fd, .events = POLLOUT};
    for (nanos since = clock_monotonic(); !has_waited_enough(destination, since);) {
        bool had_timeout = destination->has_timeout;
        if (poll(&room, 1, 10 * LOOK_AGAIN_MS) != 0)
            return true;
        since = had_timeout ? since : clock_monotonic();
    }
    errno = ETIMEDOUT;
    return false;
}

size_t destination_write(struct destination *destination, const void *bytes, size_t length)
{
    size_t written = 0;
    while (written < length) {
        ssize_t count = write(destination->fd, (const char *)bytes + written, length - written);
        if (count >= 0)
            written += (size_t)count;
        else if (errno == EAGAIN ? !await_room(destination) : errno != EINTR)
            break;
    }
    return written;
}

void destination_take_back(struct destination *destination, size_t length)
{
    off_t end = destination->is_regular ? lseek(destination->fd, -(off_t)length, SEEK_CUR) : -1;
    if (end >= 0 && ftruncate(destination->fd, end) < 0)
        destination->is_regular = false;
}

bool destination_close(struct destination *destination)
{
    int fd = destination->fd;
    destination->fd = -1;
    if (fd >= 0 && destination->blocked_before)
        fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK);
    if (fd >= 0 && destination->is_unused)
        unlink(destination->path);
    forget_unused(destination);
    return fd < 0 || close(fd) == 0;
}
