/* Reads a whole trace, which is a capture, a log or a text table, plain or compressed. */
#pragma once

#include "trace/input.h"
#include "trace/log/entries.h"
#include "trace/pcap/flows.h"
#include "trace/table/exact.h"

#define TRACE_COLUMN_WORDS "gap gap,size time time,size value"

/* In the order of the words. */
enum trace_columns {
    COLUMNS_GAP,
    COLUMNS_GAP_SIZE,
    COLUMNS_TIME,
    COLUMNS_TIME_SIZE,
    COLUMNS_VALUE,
    COLUMNS_UNKNOWN
};

struct trace_row {
    exact number; /* the packet's time, in seconds since the trace began */
    double value; /* in its place, in a trace of values */
    uint32_t size;
    uint32_t flow; /* its place in the trace's flows, if there are any */
};

/* A trace of times begins with its first packet, and one of gaps a gap before that. */
struct trace {
    enum trace_columns columns;
    struct trace_row *rows;
    size_t count, capacity;
    struct flow_table flows;
    struct packet_detail *details; /* of each row, if there are flows */
    size_t detail_capacity;
    struct log_entries log;
};

/* What to take from a trace. A part of one is given as times, which count from its first packet. */
struct trace_choice {
    enum trace_columns columns;            /* unknown ones are inferred, and logged */
    const char *time_column, *size_column; /* a heading or a number from 1, or NULL */
    const char *filter;                    /* BPF, or NULL */
    nanos from, until;      /* after the trace's beginning; an `until` of 0 is its end */
    bool keeps_flows;       /* of a capture */
    bool needs_times;       /* so a lone column is never taken for values because of its heading */
    bool has_plain_seconds; /* even where they look like ms or us since 1970 */
};

static inline bool columns_have_sizes(enum trace_columns columns)
{
    return columns == COLUMNS_GAP_SIZE || columns == COLUMNS_TIME_SIZE;
}

static inline bool columns_have_gaps(enum trace_columns columns)
{
    return columns == COLUMNS_GAP || columns == COLUMNS_GAP_SIZE;
}

static inline bool trace_choice_covers(const struct trace_choice *choice, exact time)
{
    return time >= choice->from * (EXACT_ONE / SECOND) &&
           (!choice->until || time < choice->until * (EXACT_ONE / SECOND));
}

/* The path "-" is standard input. */
bool trace_open(const char *path, struct input *input, struct error *error);
const char *trace_name(const char *path); /* for messages */

/* Takes over the input. It gives at least one row. */
bool trace_read(struct input *input, const char *name, const struct trace_choice *choice,
                struct trace *trace, struct error *error);
void trace_free(struct trace *trace);

/* For the readers. It fails when the memory runs short. */
bool trace_add(struct trace *trace, struct trace_row row, const char *name, struct error *error);

/* Says that --from and --until leave nothing of a trace that lasts this long. */
bool trace_fail_empty_part(const char *name, exact duration, struct error *error);

/* Whether it is a web server's log or a flow log. It takes nothing from the input. */
bool input_is_log(struct input *input);

/* For what is no log that can be read, but looks like one: what it is, and the remedy. Or NULL. */
const char *log_advice(struct input *input);
void log_entries_free(struct log_entries *entries);

/* The readers fill an empty trace. The first takes over the input. */
bool trace_read_capture(struct input *input, const char *name, const struct trace_choice *choice,
                        struct trace *trace, struct error *error);
bool trace_read_log(struct input *input, const char *name, const struct trace_choice *choice,
                    struct trace *trace, struct error *error);
bool trace_read_table(struct input *input, const char *name, const struct trace_choice *choice,
                      struct trace *trace, struct error *error);
