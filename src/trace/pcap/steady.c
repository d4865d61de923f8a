/* Reads a capture as if its clock had never been set back. */
#include <inttypes.h>

#include "trace/pcap/format.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/units.h"

/* Only after a time that goes back, so that a live pipe is not otherwise delayed. */
static void look_ahead(struct capture *capture, struct capture_record *record, nanos least_step)
{
    struct steady *steady = &capture->steady;
    steady->held = steady->held ? steady->held : must_allocate(LIMIT_FRAME_BYTES, 1);
    record->bytes = memcpy(steady->held, record->bytes, record->length);
    steady->has_ahead = capture_next(capture, &steady->ahead);
    steady->has_ended = !steady->has_ahead;
    int128 back = steady->clock.latest - steady->clock.offset - record->time;
    if (steady->has_ahead && steady->ahead.has_time &&
        clock_find_step(&steady->clock, record->time, steady->ahead.time, least_step) &&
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
    if (UNLIKELY(steady->has_ahead)) {
        *record = steady->ahead;
        steady->has_ahead = false;
    } else if (steady->has_ended || !capture->next(capture, record)) {
        return false;
    }
    steady->records++;
    if (!record->has_time)
        return true;
    if (clock_runs_on(&steady->clock, record->time))
        steady->leading_interface = record->interface;
    else
        correct(capture, record);
    return true;
}
