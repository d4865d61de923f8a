#include "capture/trace.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/units.h"
#include "capture/format.h"
#include "capture/trace_table.h"

#define FEW_ROWS 65536

bool trace_add(struct trace *trace, struct trace_row row, const char *name, struct error *error)
{
    /* The rows are about to double, and whoever uses them will need as much again. */
    if (trace->count == trace->capacity && trace->count >= FEW_ROWS &&
        3 * (double)(trace->count * sizeof row) > memory_available())
        return fail_input(
            error,
            "%s: more than %s packets do not fit in the free memory; use a part of the trace", name,
            phrase_count(trace->count).text);
    trace->rows = must_reserve(trace->rows, &trace->capacity, trace->count + 1, sizeof row);
    trace->rows[trace->count++] = row;
    return true;
}

static bool read_records(struct capture *capture, const char *name, struct trace *trace,
                         struct error *error)
{
    struct capture_record record;
    nanos first = 0;
    nanos latest = 0;
    size_t early = 0;
    while (capture_next(capture, &record)) {
        if (!record.has_time)
            return fail_input(error, "%s: packet %zu has no time; capture it again with times",
                              name, trace->count + 1);
        if (trace->count == 0)
            first = latest = record.time;
        early += record.time < latest;
        latest = nanos_max(latest, record.time);
        struct trace_row row = {((exact)latest - first) * (EXACT_ONE / SECOND), record.size};
        if (!trace_add(trace, row, name, error))
            return false;
    }
    if (capture_damage(capture)) {
        *error = *capture_damage(capture);
        return false;
    }
    if (early > 0)
        log_warning("%s: %zu packets are out of order, and each gets a gap of 0; reordercap sorts "
                    "a capture",
                    name, early);
    return trace->count > 0 ||
           fail_input(error, "%s: the capture has no packets; give one that has", name);
}

static bool read_capture(struct input *input, const char *name, struct trace *trace,
                         struct error *error)
{
    struct capture *capture = capture_adopt(input, name, true, error);
    if (!capture)
        return false;
    bool valid = trace->columns != COLUMNS_VALUE ||
                 fail_input(error, "%s: a capture has times, not values; name no columns", name);
    bool has_sizes = trace->columns == COLUMNS_UNKNOWN || columns_have_sizes(trace->columns);
    trace->columns = has_sizes ? COLUMNS_TIME_SIZE : COLUMNS_TIME;
    valid = valid && read_records(capture, name, trace, error);
    capture_close(capture);
    return valid;
}

bool trace_read(int fd, const char *name, enum trace_columns columns, struct trace *trace,
                struct error *error)
{
    struct input input;
    input_open(&input, fd, -1);
    *trace = (struct trace){.columns = columns};
    const uint8_t *magic = input_peek(&input, 4);
    bool valid;
    if (magic && (classic_recognises(magic) || pcapng_recognises(magic))) {
        valid = read_capture(&input, name, trace, error);
    } else {
        valid = trace_read_table(&input, name, trace, error);
        input_close(&input);
    }
    if (!valid)
        trace_free(trace);
    return valid;
}

void trace_free(struct trace *trace)
{
    free(trace->rows);
    *trace = (struct trace){0};
}
