/*
 * The input is a series of events, each a letter and its fields: a frame of any content, a true
 * stamp, a leap of the clock, or the end of a source.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "measure/flow_list.h"
#include "measure/meter_report.h"

#define SOURCES 4

static void add_frame(struct meter *meter, struct bytes *input, nanos now)
{
    uint32_t cut = (uint32_t)take_number(input, 1);
    struct bytes kept = take_bytes(input, take_number(input, 1));
    uint8_t *frame = copy_of(kept);
    meter_add_frame(meter, frame, (uint32_t)kept.count, (uint32_t)kept.count + cut, now);
    free(frame);
}

/* No fuzzer would guess the stamp's check, so it is computed. */
static void add_stamp(struct meter *meter, struct bytes *input, nanos now, bool is_wild)
{
    struct stamp stamp = {.source = (uint32_t)take_number(input, 1) % SOURCES}, again;
    stamp.copy = (uint32_t)take_number(input, is_wild ? 3 : 1);
    stamp.sequence = (uint32_t)take_number(input, is_wild ? 4 : 2);
    stamp.sent = (nanos)take_number(input, is_wild ? 5 : 1);
    uint8_t payload[RTP_BYTES + STAMP_BYTES] = {0x80, (uint8_t)take_number(input, 1)};
    put16(payload + 2, stamp.sequence);
    stamp_write(payload + RTP_BYTES, stamp);
    REQUIRE(stamp_read(payload + RTP_BYTES, &again));
    REQUIRE(again.source == stamp.source && again.copy == stamp.copy &&
            again.sequence == stamp.sequence && again.sent == stamp.sent);
    meter_add_payload(meter, payload, sizeof payload, 72, payload[1] % DSCP_VALUES, now);
}

static void end_source(struct meter *meter, uint32_t id, uint64_t sent)
{
    meter_retire(meter, (struct sent_source){.id = id, .packets = sent}, NULL, 0);
    meter_expire(meter, 0);
}

static double number_at(const json_t *object, const char *key)
{
    /* A NaN would leave its member out. */
    REQUIRE(json_is_number(json_object_get(object, key)));
    return json_number_value(json_object_get(object, key));
}

static void require_sound(const json_t *entry)
{
    double packets = number_at(entry, "packets");
    REQUIRE(number_at(entry, "lost") >= 0);
    bool is_timed = json_is_number(json_object_get(entry, "jitter"));
    REQUIRE(!is_timed || number_at(entry, "jitter") >= 0);
    REQUIRE(packets == 0 || (number_at(entry, "loss") >= 0 && number_at(entry, "loss") <= 1));
    REQUIRE(number_at(entry, "duplicates") + number_at(entry, "reordered") <= packets);
    const json_t *bursts = json_object_get(entry, "loss_bursts");
    REQUIRE(number_at(bursts, "count") == 0 || number_at(bursts, "mean") >= 1);
    const json_t *latency = json_object_get(entry, "latency");
    REQUIRE(!is_timed || (number_at(latency, "min") <= number_at(latency, "mean") + 1e-9 &&
                          number_at(latency, "mean") <= number_at(latency, "max") + 1e-9));
}

static bool add_flow(json_t *flow, void *packets)
{
    require_sound(flow);
    *(double *)packets += number_at(flow, "packets");
    return true;
}

static void require_sound_report(struct meter *meter)
{
    json_t *report = stats_finish(
        received_rows, meter_report(meter, &(struct meter_query){.includes_others = true,
                                                                 .lists_flows = true,
                                                                 .lists_intervals = true,
                                                                 .lists_histograms = true}));
    require_sound(report);
    REQUIRE(number_at(report, "packets") + number_at(report, "untracked") == meter->stamped);
    size_t index;
    json_t *entry;
    double in_sources = 0, in_flows = 0, in_intervals = 0;
    json_array_foreach (json_object_get(report, "sources"), index, entry) {
        require_sound(entry);
        in_sources += number_at(entry, "packets");
    }
    flow_list_visit(json_object_get(report, "flows"), add_flow, &in_flows);
    json_array_foreach (json_object_get(report, "outages"), index, entry)
        REQUIRE(number_at(entry, "start") >= 0 && number_at(entry, "duration") >= 0 &&
                number_at(entry, "duration") <= number_at(report, "possible_outage"));
    json_array_foreach (json_object_get(report, "intervals"), index, entry)
        in_intervals += number_at(entry, "packets");
    REQUIRE(in_flows == in_sources);
    /* A straggler of a source that has been forgotten is in no interval. */
    double unique = number_at(report, "packets") - number_at(report, "duplicates");
    REQUIRE(meter->is_forgotten ? in_intervals <= unique : in_intervals == unique);
    json_decref(report);
}

void fuzz_meter(struct bytes input)
{
    struct meter *meter = meter_create("capture", SECOND);
    uint64_t arrivals = 0;
    for (nanos now = 0; input.count > 0;) {
        uint64_t event = take_number(&input, 1);
        if (event == 't')
            now = (nanos)(take_number(&input, 8) % NANOS_HORIZON);
        else if (event == 'e')
            end_source(meter, (uint32_t)take_number(&input, 1) % SOURCES, arrivals);
        else if (event == 'f')
            add_frame(meter, &input, now);
        else
            add_stamp(meter, &input, now, event == 'w');
        arrivals += event != 't' && event != 'e';
    }
    REQUIRE(meter->stamped + meter->foreign >= arrivals); /* a merged frame counts as several */
    require_sound_report(meter);
    meter_free(meter);
}
