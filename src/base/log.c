#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/text.h"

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

static void print_line(const char *level, char *text)
{
    log_progress("");
    text_make_printable(text);
    fprintf(stderr, "%s: %s%s\n", program_invocation_short_name, level, text);
}

PRINTF_LIKE(2, 0)
static void print_formatted(const char *level, const char *format, va_list arguments)
{
    char text[1024];
    vsnprintf(text, sizeof text, format, arguments);
    print_line(level, text);
}

void log_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_formatted("warning: ", format, arguments);
    va_end(arguments);
}

void log_info(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_formatted("", format, arguments);
    va_end(arguments);
}

int log_failure(const struct error *error)
{
    struct error shown = *error;
    print_line("", shown.text);
    return (int)error->status;
}
