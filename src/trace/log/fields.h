/* The named fields of a flow log's current line, whether it has columns or is JSON. */
#pragma once

#include "trace/log/format.h"

/* Makes a line of columns the current one. False where it is cut, has too many, or comes
 * before the headings. */
bool fields_split(struct log_reading *reading, const char *line);

/* The first of a list of names that the log has. NULL where it has none, or the field is unset.
 * The text lasts until the next call. */
const char *field_named(struct log_reading *reading, const char *names);

/* An unset field is 0. False for one that is no number, or is negative. */
bool field_count(struct log_reading *reading, const char *names, double *count);
bool field_bytes(struct log_reading *reading, const char *names, double *bytes);
bool field_duration(struct log_reading *reading, const char *names, double *seconds);

/* The duration from one time to another. False unless both are there, and in order. */
bool field_span(struct log_reading *reading, const char *first_names, const char *last_names,
                double *seconds);

/* The names of a flow's addresses, ports and protocol. */
struct key_fields {
    const char *src, *dst, *src_port, *dst_port, *protocol;
};

bool fields_read_key(struct log_reading *reading, const struct key_fields *names,
                     struct flow_key *key);

/* Sets the time from its usual field or --time-column, and the size from any --size-column. */
enum line_result fields_read_chosen(struct log_reading *reading, const char *time_names,
                                    struct log_entry *entry);
