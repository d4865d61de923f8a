#include "measure/receive/arrivals.h"

#include <assert.h>

static void note_addresses(struct arrivals *arrivals, const struct arrived_frame *frame,
                           bool is_first)
{
    const struct layers *layers = &frame->layers;
    int family = layers->version == 6 ? AF_INET6 : AF_INET;
    arrivals->last.src = address_from_bytes(family, frame->bytes + layers->src_at);
    arrivals->last.dst = address_from_bytes(family, frame->bytes + layers->dst_at);
    if (!is_first || layers->tags + (frame->stripped_tag != 0) > 1)
        return;
    struct destination *first = &arrivals->first_destination;
    *first = (struct destination){arrivals->last.dst,
                                  .is_tagged = frame->stripped_tag || layers->tags > 0};
    memcpy(first->mac.bytes, frame->bytes, MAC_BYTES);
    put32(first->tag, layers->tags > 0 ? get32(frame->bytes + 2 * MAC_BYTES) : frame->stripped_tag);
}

static uint32_t size_with_tag(const struct arrived_frame *frame)
{
    return frame->size + (frame->stripped_tag && frame->layers.version ? VLAN_BYTES : 0);
}

/* `packet` is NULL unless the frame is known to be that one test packet. */
static void count_frame(struct arrivals *arrivals, const struct arrived_frame *frame,
                        const struct test_packet *packet, struct meter *meter)
{
    const struct layers *layers = &frame->layers;
    uint64_t packets = meter->stamped;
    uint64_t bytes = meter->stamped_bytes;
    /* First, since a replayed packet may carry the stamp of some other run. */
    bool is_done = meter->stamped == meter->limit ||
                   (arrivals->replays && layers->version && layers->end <= frame->length &&
                    replay_log_recognise(arrivals->replays, frame->bytes, layers,
                                         layers->end + (frame->stripped_tag ? VLAN_BYTES : 0),
                                         frame->time, meter));
    if (!is_done && packet)
        meter_count(meter, packet);
    else if (!is_done)
        meter_add_dissected(meter, frame->bytes, frame->length, size_with_tag(frame), layers,
                            frame->time);

    packets = meter->stamped - packets;
    if (arrivals->hand_over && !packet && layers->version)
        arrivals->hand_over(arrivals->hand_over_context,
                            (struct incoming_frame){frame->bytes, .size = frame->length});
    struct arrival_counts *counts = &arrivals->counts;
    counts->packets += packets;
    counts->bytes += meter->stamped_bytes - bytes;
    if (frame->is_timed_by_card) {
        counts->timed_by_card += frame->time != NEVER ? packets : 0;
        counts->false_timestamps += frame->time == NEVER;
    }
    if (frame->stripped_tag)
        counts->unwanted +=
            layers->tags > 0 ||
            (layers->type != TYPE_IPV4 && layers->type != TYPE_IPV6 && layers->type != TYPE_ARP);
    if (!layers->version || (packets == 0 && !(arrivals->notes_all && frame->is_for_port)))
        return;
    /* A few are enough, and the first since each watch always counts. */
    bool is_first = packets > 0 && counts->packets == packets;
    if (is_first || !arrivals->last.dst.family || ++arrivals->unnoted % 16 == 0) {
        note_addresses(arrivals, frame, is_first);
        arrivals->last.is_test = packets > 0;
        arrivals->last.is_for_host = frame->is_for_port && (frame->stripped_tag & 0xfff) == 0;
    }
}

void arrivals_take(struct arrivals *arrivals, struct tap *tap, struct arrived_frame *frames,
                   size_t count)
{
    struct test_packet packets[ARRIVAL_BATCH];
    bool is_plain[ARRIVAL_BATCH];
    assert(count <= ARRIVAL_BATCH);
    for (size_t i = 0; i < count; i++) {
        struct arrived_frame *frame = &frames[i];
        dissect_frame(frame->bytes, frame->length, frame->size, &frame->layers);
        packets[i].arrival = frame->time;
        packets[i].size = size_with_tag(frame);
        is_plain[i] = meter_recognise(frame->bytes, frame->length, &frame->layers, &packets[i]);
    }
    struct meter *meter = tap_borrow_meter(tap);
    for (size_t i = 0; i < count; i++)
        if (is_plain[i])
            meter_prefetch(meter, &packets[i].stamp);
    if (arrivals->replays)
        replay_log_lock(arrivals->replays);
    for (size_t i = 0; i < count; i++)
        count_frame(arrivals, &frames[i], is_plain[i] ? &packets[i] : NULL, meter);
    if (arrivals->replays)
        replay_log_unlock(arrivals->replays);
    tap_give_back_meter(tap);
}
