#include "util/log.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

#define LEVEL_NAMES "error warning info debug"

static enum log_level most_verbose = LEVEL_INFO;
static bool is_service, is_journal;
static atomic_ulong lines_lost;
static _Atomic bool progress_shown;

void log_progress(const char *line)
{
    if ((!*line && !progress_shown) || !isatty(STDERR_FILENO))
        return;
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    fprintf(stderr, "\r%.*s\033[K", window.ws_col ? window.ws_col - 1 : 79, line);
    progress_shown = *line;
}

bool log_set_level(const char *name, struct error *error)
{
    static const enum log_level levels[] = {LEVEL_ERROR, LEVEL_WARNING, LEVEL_INFO, LEVEL_DEBUG};
    int position = words_find(LEVEL_NAMES, name);
    if (position < 0) {
        char advice[200];
        words_suggest(LEVEL_NAMES, name, advice, sizeof advice);
        return fail_input(error, "--log-level: unknown level \"%.60s\"; %s", name, advice);
    }
    most_verbose = levels[position];
    return true;
}

void log_as_service(void)
{
    is_service = true;
    /* The variable is inherited, so it counts only if it names this very stream. */
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!journal || fstat(STDERR_FILENO, &status) < 0)
        return;
    char own[48];
    snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    is_journal = strcmp(journal, own) == 0;
}

bool log_shows(enum log_level level)
{
    return level <= most_verbose;
}

static void write_line(enum log_level level, const char *text)
{
    if (is_journal)
        fprintf(stderr, "<%d>%s\n", (int)level, text);
    else
        fprintf(stderr, "%s: %s%s\n", program_invocation_short_name,
                level == LEVEL_WARNING ? "warning: " : "", text);
}

void log_at(enum log_level level, const char *format, ...)
{
    if (!log_shows(level))
        return;
    if (is_service && poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, 0) == 0) {
        lines_lost++;
        return;
    }
    log_progress("");
    unsigned long lost = atomic_exchange(&lines_lost, 0);
    if (lost > 0) {
        char notice[100];
        snprintf(notice, sizeof notice, "%lu log lines were lost, because nothing read them", lost);
        write_line(LEVEL_WARNING, notice);
    }
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    text_make_printable(text);
    write_line(level, text);
}

int log_failure(const struct error *error)
{
    log_at(LEVEL_ERROR, "%s", error->text);
    return (int)error->status;
}
