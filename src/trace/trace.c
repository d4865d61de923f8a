#include "trace/trace.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/memory.h"
#include "util/progress_bar.h"
#include "util/units.h"

#define FEW_ROWS 65536

/* The rows are about to double, and their flows and whoever uses them need room too. */
#define ROOM_PER_ROW 128

bool trace_add(struct trace *trace, struct trace_row row, const char *name, struct error *error)
{
    if (trace->count == trace->capacity && trace->count >= FEW_ROWS &&
        (double)(trace->count * ROOM_PER_ROW + 2 * trace->flows.count * sizeof *trace->flows.at) >
            memory_available())
        return fail_input(
            error,
            "%s: more than %s packets do not fit in the free memory; use a part of the trace", name,
            phrase_count(trace->count).text);
    trace->rows = must_reserve(trace->rows, &trace->capacity, trace->count + 1, sizeof row);
    trace->rows[trace->count++] = row;
    if (trace->count % FEW_ROWS == 0)
        progress_bar_count("Reading", trace->count);
    return true;
}

const char *trace_name(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

static bool check_packing(struct input *input, const char *name, struct error *error)
{
    static const struct {
        const char *magic, *format, *unpacker;
    } packings[] = {
        {"\3757zXZ", "xz", "xzcat"}, {"BZh", "bzip2", "bzcat"}, {"\4\"M\30", "lz4", "lz4cat"}};
    for (size_t i = 0; i < LENGTH(packings); i++) {
        size_t length = strlen(packings[i].magic);
        const uint8_t *opening = input_peek(input, length);
        if (opening && memcmp(opening, packings[i].magic, length) == 0)
            return fail_input(error,
                              "%s is compressed with %s, and only gzip and zstd are read; pipe it "
                              "in with `%s FILE |`, and give - as its name",
                              name, packings[i].format, packings[i].unpacker);
    }
    return true;
}

bool trace_open(const char *path, struct input *input, struct error *error)
{
    struct stat status;
    int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail_input(error, "cannot open %s: %s; check its name", path, strerror(errno));
    if (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode)) {
        close(fd);
        return fail_input(error, "%s is a folder; name a capture or a table in it", path);
    }
    input_open(input, fd, -1);
    if (check_packing(input, trace_name(path), error))
        return true;
    input_close(input);
    return false;
}

bool trace_fail_empty_part(const char *name, exact duration, struct error *error)
{
    return fail_input(error,
                      "%s lasts %s, and has no packet in that part; change --from or --until, "
                      "which count from its beginning",
                      name, phrase_time((double)duration / (double)EXACT_ONE).text);
}

static bool cut_table(struct trace *trace, const char *name, const struct trace_choice *choice,
                      struct error *error)
{
    if (!choice->from && !choice->until)
        return true;
    if (trace->columns == COLUMNS_VALUE)
        return fail_input(error, "%s has values and no times; drop --from and --until", name);
    exact first = 0, last = trace->rows[trace->count - 1].number;
    size_t kept = 0;
    for (size_t i = 0; i < trace->count; i++) {
        struct trace_row row = trace->rows[i];
        if (!trace_choice_covers(choice, row.number))
            continue;
        first = kept ? first : row.number;
        row.number -= first;
        trace->rows[kept++] = row;
    }
    trace->count = kept;
    trace->columns = columns_have_sizes(trace->columns) ? COLUMNS_TIME_SIZE : COLUMNS_TIME;
    return kept > 0 || trace_fail_empty_part(name, last, error);
}

/* The advice waits for a failure, since named columns can make a table of any log. */
static bool read_table(struct input *input, const char *name, const struct trace_choice *choice,
                       struct trace *trace, struct error *error)
{
    const char *advice = choice->time_column ? NULL : log_advice(input);
    if (trace_read_table(input, name, choice, trace, error))
        return cut_table(trace, name, choice, error);
    return advice && trace->count == 0 && fail_input(error, "%s: %s", name, advice);
}

bool trace_read(struct input *input, const char *name, const struct trace_choice *choice,
                struct trace *trace, struct error *error)
{
    *trace = (struct trace){.columns = choice->columns};
    bool valid;
    if (input_is_capture(input)) {
        valid = trace_read_capture(input, name, choice, trace, error);
    } else {
        valid = (!choice->filter ||
                 fail_input(error, "%s is a table, which has no headers; drop --filter", name)) &&
                (input_is_log(input) ? trace_read_log(input, name, choice, trace, error)
                                     : read_table(input, name, choice, trace, error));
        input_close(input);
    }
    progress_bar_hide();
    assert(!valid || trace->count > 0);
    if (!valid)
        trace_free(trace);
    return valid;
}

void trace_free(struct trace *trace)
{
    free(trace->rows);
    free(trace->details);
    flow_table_free(&trace->flows);
    log_entries_free(&trace->log);
    *trace = (struct trace){0};
}
