/* Zeek's conn.log, with tabs or as JSON. */
#include <string.h>

#include "trace/log/fields.h"
#include "util/text.h"

#define COLUMNS "ts, and orig_bytes plus resp_bytes"

static enum line_result read_connection(struct log_reading *reading, struct log_entry *entry)
{
    static const struct key_fields names = {"id.orig_h id_orig_h", "id.resp_h id_resp_h",
                                            "id.orig_p id_orig_p", "id.resp_p id_resp_p", "proto"};
    struct logged_flow *flow = &entry->flow;
    if (!fields_read_key(reading, &names, &flow->key) ||
        !field_duration(reading, "duration", &flow->duration) ||
        !field_bytes(reading, "orig_bytes", &flow->payload[0]) ||
        !field_bytes(reading, "resp_bytes", &flow->payload[1]) ||
        !field_count(reading, "orig_pkts", &flow->packets[0]) ||
        !field_count(reading, "resp_pkts", &flow->packets[1]))
        return LINE_IS_BROKEN;
    const char *state = field_named(reading, "conn_state");
    state = state ? state : "OTH";
    bool has_handshake = words_find("S1 SF S2 S3 RSTO RSTR", state) >= 0;
    flow->is_answered = strcmp(state, "REJ") != 0 &&
                        (has_handshake || flow->payload[1] > 0 || flow->packets[1] > 0);
    flow->is_reset = strncmp(state, "RST", 3) == 0;
    entry->size = flow->payload[0] + flow->payload[1];
    return fields_read_chosen(reading, "ts", entry);
}

static bool has_connection_headings(const char *line)
{
    return (strstr(line, "id.orig_h") || strstr(line, "id_orig_h")) && strstr(line, "resp_h") &&
           (strstr(line, "orig_bytes") || strstr(line, "conn_state")) && strstr(line, "proto") &&
           !strchr(line, '{');
}

/* Logs that were joined have their headings again, and zeek-cut -m leaves off "#fields". */
static enum line_result read_columns(struct log_reading *reading, const char *line,
                                     struct log_entry *entry)
{
    if (has_connection_headings(line)) {
        const char *mark = strstr(line, "#fields");
        const char *first = mark ? mark + strlen("#fields") : line;
        reading->separator = line_separator(line);
        first += mark ? strspn(first, "\"") : 0;
        first += mark && *first;
        return line_split(first, reading->separator, &reading->headings) ? LINE_IS_HEADING
                                                                         : LINE_IS_BROKEN;
    }
    if (line[*line == '"'] == '#')
        return LINE_IS_HEADING;
    if (!fields_split(reading, line))
        return LINE_IS_BROKEN;
    return read_connection(reading, entry);
}

static bool is_connection_object(const char *line)
{
    return line[strspn(line, " \t")] == '{' && strstr(line, "orig_h\"") &&
           (strstr(line, "\"conn_state\"") || strstr(line, "\"orig_bytes\""));
}

static enum line_result read_object(struct log_reading *reading, const char *line,
                                    struct log_entry *entry)
{
    line += strspn(line, " \t");
    if (strchr("#/`", *line))
        return LINE_IS_HEADING;
    reading->object = json_loads(line, JSON_DECODE_INT_AS_REAL, NULL);
    /* Zeek's other logs have the same addresses and times, and may share the file. */
    bool is_connection = json_object_get(reading->object, "conn_state") ||
                         json_object_get(reading->object, "orig_bytes");
    enum line_result result = is_connection ? read_connection(reading, entry) : LINE_IS_BROKEN;
    json_decref(reading->object);
    reading->object = NULL;
    return result;
}

const struct log_format zeek_format = {.title = "Zeek's conn.log",
                                       .columns = COLUMNS,
                                       .kind = LOG_OF_FLOWS,
                                       .recognises = has_connection_headings,
                                       .read = read_columns};

const struct log_format zeek_json_format = {.title = "Zeek's conn.log in JSON",
                                            .columns = COLUMNS,
                                            .kind = LOG_OF_FLOWS,
                                            .recognises = is_connection_object,
                                            .read = read_object};
