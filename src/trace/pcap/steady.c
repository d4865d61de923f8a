/* Reads a capture as if its clock had never been set back. */
#include <inttypes.h>
#include <stdlib.h>

#include "trace/pcap/format.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/units.h"

#define MOST_BYTES_AHEAD ((size_t)128 << 20)

static uint8_t *copy_bytes(const struct capture_record *record)
{
    return memcpy(must_allocate(record->length + 1, 1), record->bytes, record->length);
}

static bool read_ahead(struct capture *capture)
{
    struct steady *steady = &capture->steady;
    struct capture_record record;
    if (steady->has_ended || steady->ahead_bytes > MOST_BYTES_AHEAD)
        return false;
    steady->has_ended = !capture_next(capture, &record);
    if (steady->has_ended)
        return false;
    if (steady->first_ahead > steady->ahead_count) {
        memcpy(steady->ahead, steady->ahead + steady->first_ahead,
               steady->ahead_count * sizeof record);
        steady->first_ahead = 0;
    }
    size_t at = steady->first_ahead + steady->ahead_count++;
    steady->ahead = must_reserve(steady->ahead, &steady->ahead_capacity, at + 1, sizeof record);
    record.bytes = copy_bytes(&record);
    steady->ahead[at] = record;
    steady->ahead_bytes += sizeof record + record.length;
    return true;
}

static void take_ahead(struct steady *steady, struct capture_record *record)
{
    *record = steady->ahead[steady->first_ahead++];
    steady->ahead_count--;
    steady->ahead_bytes -= sizeof *record + record->length;
    free(steady->held);
    steady->held = (uint8_t *)record->bytes;
}

static bool read_later_time(void *context, size_t index, int128 *time)
{
    struct capture *capture = context;
    const struct steady *steady = &capture->steady;
    if (index == steady->ahead_count && !read_ahead(capture))
        return false;
    const struct capture_record *record = &steady->ahead[steady->first_ahead + index];
    *time = record->time;
    return record->has_time;
}

/* Only after a time that goes back, so that a live pipe is not otherwise delayed. */
static void look_ahead(struct capture *capture, struct capture_record *record, nanos least_step)
{
    struct steady *steady = &capture->steady;
    if (record->bytes != steady->held) {
        free(steady->held);
        record->bytes = steady->held = copy_bytes(record);
    }
    int128 back = steady->clock.latest - steady->clock.offset - record->time;
    struct later_times later = {read_later_time, capture, SECOND};
    if (clock_find_step(&steady->clock, record->time, least_step, &later) &&
        steady->clock.steps == 1 && capture->warns)
        log_warning("%s: its clock steps back by %s at packet %" PRIu64
                    "; the gaps after a step are kept. If it is only out of order, sort it with "
                    "reordercap",
                    capture->name, phrase_time((double)back / SECOND).text, steady->records);
}

/* Not inlined, because its wide arithmetic would slow the records that need none. */
__attribute__((noinline)) static void correct(struct capture *capture,
                                              struct capture_record *record)
{
    struct steady *steady = &capture->steady;
    /* A capture of several interfaces is written in batches, which overlap in time. */
    nanos least_step =
        record->interface == steady->leading_interface ? SECOND / STEP_PARTS_OF_SECOND : SECOND;
    if (clock_may_have_stepped(&steady->clock, record->time, least_step))
        look_ahead(capture, record, least_step);
    int128 time = clock_correct(&steady->clock, record->time);
    if (time == steady->clock.latest)
        steady->leading_interface = record->interface;
    record->time = time < NANOS_HORIZON ? (nanos)time : NANOS_HORIZON - 1;
}

bool capture_next_steady(struct capture *capture, struct capture_record *record)
{
    struct steady *steady = &capture->steady;
    if (UNLIKELY(steady->ahead_count > 0))
        take_ahead(steady, record);
    else if (steady->has_ended || !capture->next(capture, record))
        return false;
    steady->records++;
    if (!record->has_time)
        return true;
    if (clock_runs_on(&steady->clock, record->time))
        steady->leading_interface = record->interface;
    else
        correct(capture, record);
    return true;
}

void steady_free(struct steady *steady)
{
    for (struct capture_record record; steady->ahead_count > 0;)
        take_ahead(steady, &record);
    free(steady->held);
    free(steady->ahead);
}
