#include "util/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/decoder.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/limits.h"
#include "util/memory.h"

#define READ_STEP ((size_t)1 << 16)
#define GROWTH_IN_UTF8 3

struct bytes {
    char *data;
    size_t length;
};

static bool check_room(size_t length, const char *path, struct error *error)
{
    return memory_holds((double)length * GROWTH_IN_UTF8) ||
           fail_input(error, "%s: does not fit in the free memory; split it", path);
}

static bool read_all(int fd, const char *path, struct bytes *bytes, struct error *error)
{
    struct stat status;
    bool too_large = fstat(fd, &status) == 0 && status.st_size > LIMIT_DOCUMENT_BYTES;
    for (size_t capacity = 0; !too_large; too_large = bytes->length > LIMIT_DOCUMENT_BYTES) {
        if (bytes->length + READ_STEP >= capacity && !check_room(bytes->length, path, error))
            return false;
        bytes->data = must_reserve(bytes->data, &capacity, bytes->length + READ_STEP + 1, 1);
        ssize_t count = read(fd, bytes->data + bytes->length, READ_STEP);
        if (count < 0 && errno != EINTR)
            return fail_input(error, "%s: cannot read it: %s", path, strerror(errno));
        bytes->length += count > 0 ? (size_t)count : 0;
        bytes->data[bytes->length] = '\0';
        if (count == 0)
            return true;
    }
    return fail_input(error, "%s: is over the limit of %d MiB; split it", path,
                      LIMIT_DOCUMENT_BYTES >> 20);
}

static bool is_ascii(const struct bytes *bytes)
{
    for (size_t i = 0; i < bytes->length; i++)
        if (!bytes->data[i] || bytes->data[i] & 0x80)
            return false;
    return true;
}

/* Replaces the bytes with their UTF-8. */
static bool decode(struct bytes *bytes)
{
    if (is_ascii(bytes))
        return true;
    struct decoder decoder;
    decoder_open(&decoder, bytes->length >= 2 ? bytes->data : NULL);
    size_t room = GROWTH_IN_UTF8 * bytes->length;
    char *text = must_allocate(room + 1, 1);
    char *end = decoder_convert(&decoder, bytes->data, bytes->length, text, room);
    decoder_close(&decoder);
    free(bytes->data);
    *bytes = (struct bytes){text, end ? (size_t)(end - text) : 0};
    return end != NULL;
}

static void normalise(char *text, size_t length)
{
    if (length > 0 && text[length - 1] == '\x1a') /* the end-of-file mark of DOS tools */
        text[--length] = '\0';
    for (char *at = strchr(text, '\r'); at; at = strchr(at + 1, '\r'))
        if (at[1] != '\n' && at[1] != '\r')
            *at = '\n';
    size_t marks = 0;
    while (strncmp(text + marks, "\ufeff", 3) == 0)
        marks += 3;
    memmove(text, text + marks, length - marks + 1);
}

/* Takes over the bytes, which end with a NUL. */
static char *text_of(struct bytes bytes, const char *path, struct error *error)
{
    bool loaded = check_room(bytes.length, path, error);
    if (loaded && (!decode(&bytes) || strlen(bytes.data) != bytes.length))
        loaded = fail_input(error, "%s: is not a text file; save it as plain UTF-8 text", path);
    if (!loaded) {
        free(bytes.data);
        return NULL;
    }
    normalise(bytes.data, bytes.length);
    return bytes.data;
}

char *text_file_read(int fd, const char *path, struct error *error)
{
    struct bytes bytes = {0};
    if (read_all(fd, path, &bytes, error))
        return text_of(bytes, path, error);
    free(bytes.data);
    return NULL;
}

char *text_file_copy(const void *data, size_t length, const char *path, struct error *error)
{
    char *copy = memcpy(must_allocate(length + 1, 1), data, length);
    return text_of((struct bytes){copy, length}, path, error);
}

char *text_file_load(const char *path, struct error *error)
{
    bool is_input = strcmp(path, "-") == 0;
    int fd = is_input ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        error_set(error, STATUS_BAD_INPUT, "cannot open %s: %s; check its name", path,
                  strerror(errno));
        return NULL;
    }
    char *text = text_file_read(fd, path, error);
    if (!is_input)
        close(fd);
    return text;
}

char *text_file_load_from(const char *folder, bool confined, const char *name, struct error *error)
{
    /* A client's pipe must not hold up the daemon. */
    int fd = open_input(folder, confined, name, confined ? O_NONBLOCK : 0, error);
    if (fd < 0)
        return NULL;
    char path[PATH_MAX];
    path_join(folder, name, path);
    struct stat status;
    char *text = NULL;
    if (confined && (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode)))
        error_set(error, STATUS_BAD_INPUT, "%s is not a regular file; save the lines in one", path);
    else
        text = text_file_read(fd, path, error);
    if (text)
        inputs_note(fd);
    close(fd);
    return text;
}
