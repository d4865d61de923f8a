/* A capture as a trace. */
#include "trace/trace.h"

#include <stdlib.h>

#include "trace/pcap/filter.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/units.h"

struct reading {
    const char *name;
    const struct trace_choice *choice;
    struct filter *filter;       /* or NULL */
    struct ethernet_frame frame; /* without bytes where no header is needed */
    nanos began, first_kept, latest;
    size_t records, early, unknown_links;
};

static exact exact_span(nanos from, nanos to)
{
    return ((exact)to - from) * (EXACT_ONE / SECOND);
}

static bool take_record(struct reading *reading, const struct capture_record *record,
                        struct trace *trace, struct error *error)
{
    if (!record->has_time)
        return fail_input(error, "%s: packet %zu has no time; capture it again with times",
                          reading->name, reading->records + 1);
    if (reading->records++ == 0)
        reading->began = reading->latest = record->time;
    bool is_early = record->time < reading->latest;
    nanos time = nanos_max(reading->latest, record->time);
    if (!trace_choice_covers(reading->choice, exact_span(reading->began, time))) {
        reading->latest = time;
        return true;
    }
    enum unusable reason =
        reading->frame.bytes ? link_to_ethernet(record, &reading->frame) : USABLE;
    bool is_usable = reading->frame.bytes && reason == USABLE;
    reading->unknown_links += reason == UNUSABLE_LINK_TYPE;
    if (reading->filter && !(is_usable && filter_accepts(reading->filter, &reading->frame)))
        return true;
    reading->latest = time;
    reading->early += is_early;
    if (trace->count == 0)
        reading->first_kept = time;
    struct trace_row row = {.number = exact_span(reading->first_kept, time), .size = record->size};
    if (reading->choice->keeps_flows) {
        trace->details = must_reserve(trace->details, &trace->detail_capacity, trace->count + 1,
                                      sizeof *trace->details);
        row.flow =
            flow_table_add(&trace->flows, is_usable ? &reading->frame : NULL, record->size,
                           (double)row.number / (double)EXACT_ONE, &trace->details[trace->count]);
    }
    return trace_add(trace, row, reading->name, error);
}

static bool read_records(struct reading *reading, struct capture *capture, struct trace *trace,
                         struct error *error)
{
    struct capture_record record;
    uint32_t link_type = 0;
    for (; capture_next_steady(capture, &record); link_type = record.link_type)
        if (!take_record(reading, &record, trace, error))
            return false;
    if (capture_damage(capture)) {
        *error = *capture_damage(capture);
        return false;
    }
    if (reading->early > 0)
        log_warning("%s: %zu packets are out of order, and each gets a gap of 0; reordercap sorts "
                    "a capture",
                    reading->name, reading->early);
    if (reading->records == 0)
        return fail_input(error, "%s: the capture has no packets; give one that has",
                          reading->name);
    if (reading->filter && reading->unknown_links == reading->records)
        return fail_input(error, "%s: --filter cannot read its packets: " UNKNOWN_LINK_ADVICE,
                          reading->name, link_type);
    return trace->count > 0 ||
           fail_input(error, "%s: none of its %s packets is chosen; change %s", reading->name,
                      phrase_count(reading->records).text,
                      reading->filter ? "--filter, or widen the part that is read"
                                      : "--from or --until, which count from its beginning");
}

bool trace_read_capture(struct input *input, const char *name, const struct trace_choice *choice,
                        struct trace *trace, struct error *error)
{
    struct capture *capture = capture_adopt(input, name, true, error);
    if (!capture)
        return false;
    struct reading reading = {.name = name, .choice = choice};
    if (choice->filter || choice->keeps_flows)
        reading.frame.bytes = must_allocate(ETHERNET_FRAME_ROOM, 1);
    bool has_sizes = choice->columns == COLUMNS_UNKNOWN || columns_have_sizes(choice->columns);
    trace->columns = has_sizes ? COLUMNS_TIME_SIZE : COLUMNS_TIME;
    bool valid = choice->columns != COLUMNS_VALUE ||
                 fail_input(error, "%s: a capture has times, not values; name no columns", name);
    if (valid && (choice->time_column || choice->size_column))
        valid = fail_input(
            error, "%s: a capture has no columns; drop --time-column and --size-column", name);
    if (valid && choice->filter) {
        reading.filter = filter_compile(choice->filter, error);
        valid = reading.filter != NULL;
    }
    valid = valid && read_records(&reading, capture, trace, error);
    if (reading.filter)
        filter_free(reading.filter);
    free(reading.frame.bytes);
    capture_close(capture);
    return valid;
}
