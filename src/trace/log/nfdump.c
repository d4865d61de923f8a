/* The output of `nfdump -o csv`, with the headings of 1.6 or those from 1.7.5 on. */
#include <math.h>
#include <netinet/in.h>
#include <string.h>

#include "net/packet/wire.h"
#include "trace/log/fields.h"
#include "util/text.h"

static const struct key_fields key_names = {"sa srcAddr", "da dstAddr", "sp srcPort", "dp dstPort",
                                            "pr proto"};

#define TIME_NAMES "ts firstSeen"
#define END_NAMES "te lastSeen"
#define DURATION_NAMES "td duration"
#define LEAST_TIME (1000000 * EXACT_ONE) /* less is a spreadsheet's count of days */
#define BYTES_NAMES "ibyt bytes inBytes"

static bool has_heading(const struct text_row *headings, const char *names)
{
    for (size_t i = 0; i < headings->count; i++)
        if (words_find_any_case(names, headings->at[i]) >= 0)
            return true;
    return false;
}

static bool has_flow_headings(const char *line)
{
    struct text_row row;
    return !is_digit(*line) && line_split(line, line_separator(line), &row) &&
           has_heading(&row, TIME_NAMES) && has_heading(&row, key_names.src) &&
           has_heading(&row, key_names.dst) && has_heading(&row, key_names.protocol) &&
           has_heading(&row, BYTES_NAMES);
}

/* NetFlow counts whole IP packets. */
static double payload_of(const struct flow_key *key, double bytes, double packets)
{
    double headers = (key->version == 6 ? IPV6_BYTES : IPV4_BYTES) +
                     (key->protocol == IPPROTO_TCP ? TCP_BYTES : UDP_BYTES);
    return fmax(bytes - packets * headers, 0);
}

static bool read_duration(struct log_reading *reading, double *seconds)
{
    return !field_named(reading, DURATION_NAMES) && field_named(reading, END_NAMES)
               ? field_span(reading, TIME_NAMES, END_NAMES, seconds)
               : field_duration(reading, DURATION_NAMES, seconds);
}

static enum line_result read_record(struct log_reading *reading, struct log_entry *entry)
{
    struct logged_flow *flow = &entry->flow;
    double bytes[2];
    if (!fields_read_key(reading, &key_names, &flow->key) ||
        !read_duration(reading, &flow->duration) || !field_bytes(reading, BYTES_NAMES, &bytes[0]) ||
        !field_bytes(reading, "obyt outBytes", &bytes[1]) ||
        !field_count(reading, "ipkt packets inPackets", &flow->packets[0]) ||
        !field_count(reading, "opkt outPackets", &flow->packets[1]))
        return LINE_IS_BROKEN;
    for (int way = 0; way < 2; way++)
        flow->payload[way] = payload_of(&flow->key, bytes[way], flow->packets[way]);
    const char *flags = field_named(reading, "flg flags");
    flow->is_reset = flags && strchr(flags, 'R');
    flow->is_answered = bytes[1] > 0;
    entry->size = bytes[0] + bytes[1];
    enum line_result result = fields_read_chosen(reading, TIME_NAMES, entry);
    return result == LINE_IS_ENTRY && entry->time < LEAST_TIME && !reading->choice->time_column
               ? LINE_IS_BROKEN
               : result;
}

static enum line_result read_line(struct log_reading *reading, const char *line,
                                  struct log_entry *entry)
{
    if (has_flow_headings(line)) {
        reading->separator = line_separator(line);
        reading->is_in_summary = false;
        line_split(line, reading->separator, &reading->headings);
        return LINE_IS_HEADING;
    }
    reading->is_in_summary |= strncmp(line + (*line == '"'), "Summary", strlen("Summary")) == 0;
    if (strchr("#`", *line))
        return LINE_IS_HEADING;
    enum line_result result =
        fields_split(reading, line) ? read_record(reading, entry) : LINE_IS_BROKEN;
    /* Where files were joined, rows follow a summary. */
    reading->is_in_summary &= result != LINE_IS_ENTRY;
    return reading->is_in_summary && result == LINE_IS_BROKEN ? LINE_IS_HEADING : result;
}

const struct log_format nfdump_format = {.title = "nfdump's CSV",
                                         .columns = "the first time seen, and the bytes both ways",
                                         .kind = LOG_OF_FLOWS,
                                         .lists_directions = true,
                                         .recognises = has_flow_headings,
                                         .read = read_line};
