/* One program holds every target, and --target=NAME picks one. libFuzzer ignores that flag. */
#include "fuzz.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/log.h"
#include "util/memory.h"
#include "util/text.h"

static const struct {
    const char *flag;
    void (*run)(struct bytes input);
} targets[] = {
    {"--target=capture", fuzz_capture},
    {"--target=conversations", fuzz_conversations},
    {"--target=discovery", fuzz_discovery},
    {"--target=meter", fuzz_meter},
    {"--target=quantity", fuzz_quantity},
    {"--target=recorder", fuzz_recorder},
    {"--target=request", fuzz_request},
    {"--target=rewriter", fuzz_rewriter},
    {"--target=scenario", fuzz_scenario},
    {"--target=table", fuzz_table},
    {"--target=tcp", fuzz_tcp},
    {"--target=otg", fuzz_otg},
    {"--target=log", fuzz_log},
};

static void (*chosen)(struct bytes input);

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    for (int i = 1; i < *argc; i++)
        for (size_t j = 0; j < LENGTH(targets); j++)
            chosen = strcmp((*argv)[i], targets[j].flag) == 0 ? targets[j].run : chosen;
    if (!chosen) {
        fputs("Give --target=NAME, or use scripts/fuzz.\n", stderr);
        exit(STATUS_BAD_INPUT);
    }
    struct error error;
    REQUIRE(log_set_level("error", &error));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count)
{
    chosen((struct bytes){bytes, count});
    return 0;
}

void fuzz_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, condition);
    abort();
}

static bool is_utf8(const char *text)
{
    json_t *string = json_string(text);
    bool is_valid = string != NULL;
    json_decref(string);
    return is_valid;
}

void require_clear_error(const struct error *error)
{
    REQUIRE(error->status == STATUS_BAD_INPUT || error->status == STATUS_FAILED);
    REQUIRE(*error->text && text_is_printable(error->text));
    REQUIRE(is_utf8(error->text) && is_utf8(error->pointer));
}

struct bytes take_bytes(struct bytes *input, size_t count)
{
    struct bytes taken = {input->at, count < input->count ? count : input->count};
    input->at += taken.count;
    input->count -= taken.count;
    return taken;
}

uint64_t take_number(struct bytes *input, size_t count)
{
    struct bytes taken = take_bytes(input, count);
    uint64_t number = 0;
    for (size_t i = 0; i < taken.count; i++)
        number = number << 8 | taken.at[i];
    return number;
}

struct bytes take_line(struct bytes *input)
{
    const uint8_t *end = memchr(input->at, '\n', input->count);
    struct bytes line = take_bytes(input, end ? (size_t)(end - input->at) : input->count);
    take_bytes(input, 1);
    return line;
}

uint8_t *copy_of(struct bytes bytes)
{
    uint8_t *copy = malloc(bytes.count);
    REQUIRE(copy);
    return memcpy(copy, bytes.at, bytes.count);
}

char *text_of(struct bytes bytes)
{
    return memcpy(must_allocate(bytes.count + 1, 1), bytes.at, bytes.count);
}

int file_of(struct bytes bytes)
{
    int fd = memfd_create("input", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && pwrite(fd, bytes.at, bytes.count, 0) == (ssize_t)bytes.count);
    return fd;
}

static char folder[] = "/tmp/freshet-fuzz.XXXXXX";
static DIR *listing;

static void remove_folder(void)
{
    rmdir(empty_folder());
}

const char *empty_folder(void)
{
    if (!listing) {
        listing = mkdtemp(folder) ? opendir(folder) : NULL;
        REQUIRE(listing && atexit(remove_folder) == 0);
    }
    rewinddir(listing);
    for (const struct dirent *entry; (entry = readdir(listing));)
        if (entry->d_type != DT_DIR)
            unlinkat(dirfd(listing), entry->d_name, 0);
    return folder;
}

/* The linker puts this in place of memory_available(), so large plans are refused and not built. */
double little_memory(void) __asm__("__wrap_memory_available");
double little_memory(void)
{
    return 32e6;
}
