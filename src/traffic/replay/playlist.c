#include "traffic/replay/playlist.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "util/files.h"
#include "util/inputs.h"

static bool open_track(struct playlist *playlist, size_t index, struct error *error)
{
    const struct replay_setting *setting = playlist->setting;
    const char *file = playlist->options->files[index];
    struct track *track = &playlist->tracks[index];
    int fd;
    if (setting->confined) /* without waiting, in case it is a pipe */
        fd = open_inside(setting->folder, file, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    else
        fd = strcmp(file, "-") ? open(track->name, O_RDONLY | O_CLOEXEC | O_NOCTTY)
                               : fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (fd < 0 && errno == EXDEV)
        return fail_input(error, "%s is outside the daemon's directory; give a path inside it",
                          file);
    if (fd < 0)
        return fail_input(error, "cannot open %s: %s; check its name", track->name,
                          strerror(errno));
    struct stat status = {0};
    if (fstat(fd, &status) < 0 || isatty(fd) || (setting->confined && !S_ISREG(status.st_mode))) {
        close(fd);
        return fail_input(error, "%s: is not a file; name a capture", track->name);
    }
    bool is_first_time = track->status.st_mode == 0;
    if (is_first_time) {
        track->status = status;
        inputs_note(fd);
    }
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    track->capture = capture_open(fd, track->name, playlist->cancel_fd, playlist->pass == 0, error);
    return track->capture != NULL;
}

static bool can_reopen(const struct playlist *playlist, size_t index)
{
    return S_ISREG(playlist->tracks[index].status.st_mode) &&
           strcmp(playlist->options->files[index], "-") != 0;
}

static void close_track(struct track *track)
{
    capture_close(track->capture);
    track->capture = NULL;
}

bool playlist_open(struct playlist *playlist, const struct replay_options *options,
                   const struct replay_setting *setting, struct error *error)
{
    playlist->options = options;
    playlist->setting = setting;
    playlist->cancel_fd = eventfd(0, EFD_CLOEXEC);
    playlist->tracks = must_allocate(options->file_count, sizeof *playlist->tracks);
    for (size_t i = 0; i < options->file_count; i++) {
        char path[PATH_MAX];
        if (!path_join(setting->folder, options->files[i], path))
            return fail_input(error, "%.100s: the path is too long", options->files[i]);
        playlist->tracks[i].name =
            must_copy_text(strcmp(options->files[i], "-") ? path : "standard input");
        if (!open_track(playlist, i, error))
            return false;
        if (i > 0 && can_reopen(playlist, i)) /* there may be thousands */
            close_track(&playlist->tracks[i]);
    }
    return true;
}

static void note_failure(struct playlist *playlist, const struct error *error)
{
    if (!error || playlist->has_failed)
        return;
    playlist->failure = *error;
    playlist->has_failed = true;
}

static bool advance(struct playlist *playlist, size_t index)
{
    struct track *track = &playlist->tracks[index];
    struct error error;
    track->has_head = false;
    if (!track->capture && !open_track(playlist, index, &error)) {
        note_failure(playlist, &error);
        return false;
    }
    track->has_head = capture_next_steady(track->capture, &track->head);
    if (!track->has_head) {
        note_failure(playlist, capture_damage(track->capture));
        close_track(track);
    }
    return track->has_head;
}

static const struct capture_record *next_merged(struct playlist *playlist)
{
    const struct capture_record *earliest = NULL;
    size_t taken = playlist->current;
    for (size_t i = 0; i < playlist->options->file_count; i++) {
        const struct track *track = &playlist->tracks[i];
        if (!playlist->has_begun || i == taken)
            advance(playlist, i);
        if (track->has_head && (!earliest || track->head.time < earliest->time)) {
            earliest = &track->head;
            playlist->current = i;
        }
    }
    playlist->has_begun = true;
    return earliest;
}

const struct capture_record *playlist_next(struct playlist *playlist)
{
    if (playlist->options->merges)
        return next_merged(playlist);
    for (; playlist->current < playlist->options->file_count; playlist->current++)
        if (advance(playlist, playlist->current))
            return &playlist->tracks[playlist->current].head;
    return NULL;
}

void playlist_rewind(struct playlist *playlist)
{
    playlist->current = 0;
    playlist->has_begun = false;
    playlist->pass++;
}

bool playlist_can_rewind(const struct playlist *playlist)
{
    for (size_t i = 0; i < playlist->options->file_count; i++)
        if (!can_reopen(playlist, i))
            return false;
    return true;
}

void playlist_cancel(struct playlist *playlist)
{
    eventfd_write(playlist->cancel_fd, 1);
}

void playlist_close(struct playlist *playlist)
{
    if (!playlist->tracks)
        return;
    for (size_t i = 0; i < playlist->options->file_count; i++) {
        close_track(&playlist->tracks[i]);
        free(playlist->tracks[i].name);
    }
    free(playlist->tracks);
    close(playlist->cancel_fd);
}

bool playlist_reads(const struct playlist *playlist, const struct stat *file)
{
    for (size_t i = 0; i < playlist->options->file_count; i++) {
        const struct stat *own = &playlist->tracks[i].status;
        if (files_are_one(own, file) && (S_ISREG(own->st_mode) || S_ISFIFO(own->st_mode)))
            return true;
    }
    return false;
}
