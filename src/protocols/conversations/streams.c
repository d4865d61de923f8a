#include "protocols/conversations/streams.h"

#include <stdlib.h>

#include "util/memory.h"

struct assembly {
    const struct captured_flow *flow;
    struct conversation *conversation;
    int client;
    nanos time; /* of the last turn */
    uint32_t sent[SIDES];
    bool has_closed[SIDES];
};

static enum side side_of(const struct assembly *assembly, int end)
{
    return end == assembly->client ? SIDE_CLIENT : SIDE_SERVER;
}

static void add_turn(struct assembly *assembly, enum side side, enum turn_kind kind, nanos time)
{
    struct conversation *conversation = assembly->conversation;
    time = nanos_max(time, assembly->time);
    conversation->turns[conversation->turn_count++] = (struct captured_turn){
        time - assembly->time, assembly->sent[side], (uint8_t)side, (uint8_t)kind};
    assembly->time = time;
    assembly->has_closed[side] |= kind == TURN_FIN;
}

/* What lies before this place was sent by now, even if the capture has it later, or never. */
static void send_up_to(struct assembly *assembly, int end, int64_t place, bool with_fin, nanos time)
{
    enum side side = side_of(assembly, end);
    int64_t offset = place - assembly->flow->ends[end].lowest;
    if (offset > assembly->sent[side]) {
        assembly->sent[side] = (uint32_t)offset;
        add_turn(assembly, side, TURN_DATA, time);
    }
    if (with_fin && !assembly->has_closed[side] &&
        assembly->sent[side] == assembly->conversation->lengths[side])
        add_turn(assembly, side, TURN_FIN, time);
}

static void take_segment(struct assembly *assembly, const struct captured_segment *segment)
{
    const struct flow_end *peer = &assembly->flow->ends[!segment->end];
    /* A mirror port may show an answer before the request that it acknowledges. */
    if (segment->acknowledges > peer->lowest && segment->acknowledges <= peer->highest)
        send_up_to(assembly, !segment->end, segment->acknowledges, false, segment->time);
    send_up_to(assembly, segment->end, segment->at + segment->length, segment->has_fin,
               segment->time);
}

/* Returns whether the capture had the close. */
static bool add_close(struct assembly *assembly)
{
    const struct captured_flow *flow = assembly->flow;
    bool has_fins = flow->ends[0].has_fin && flow->ends[1].has_fin;
    /* It comes last, since what crossed it on the wire is to be played too. */
    if (flow->resetter >= 0 && !has_fins) {
        add_turn(assembly, side_of(assembly, flow->resetter), TURN_RESET, flow->reset_at);
        return true;
    }
    for (enum side side = SIDE_CLIENT; side < SIDES; side++)
        if (!assembly->has_closed[side])
            add_turn(assembly, side, TURN_FIN, assembly->time);
    return has_fins;
}

static int by_place(const void *left, const void *right)
{
    const struct captured_segment *a = left;
    const struct captured_segment *b = right;
    return (a->at > b->at) - (a->at < b->at);
}

/* Where segments overlap and differ, the first to be captured stands. */
static void copy_payloads(const struct assembly *assembly)
{
    const struct captured_flow *flow = assembly->flow;
    for (size_t i = flow->segment_count; i-- > 0;) {
        const struct captured_segment *segment = &flow->segments[i];
        int64_t offset = segment->at - flow->ends[segment->end].lowest;
        int64_t early = offset < 0 ? -offset : 0; /* as a keep-alive is, before the first byte */
        if (segment->kept > early)
            memcpy(assembly->conversation->payloads[side_of(assembly, segment->end)] +
                       (offset + early),
                   segment->payload + early, (size_t)(segment->kept - early));
    }
}

static uint64_t count_captured_bytes(struct captured_flow *flow)
{
    int64_t reached[2] = {flow->ends[0].lowest, flow->ends[1].lowest};
    uint64_t bytes = 0;
    if (flow->segment_count > 0)
        qsort(flow->segments, flow->segment_count, sizeof *flow->segments, by_place);
    for (size_t i = 0; i < flow->segment_count; i++) {
        const struct captured_segment *segment = &flow->segments[i];
        int64_t from = segment->at > reached[segment->end] ? segment->at : reached[segment->end];
        if (segment->at + segment->kept <= from)
            continue;
        reached[segment->end] = segment->at + segment->kept;
        bytes += (uint64_t)(reached[segment->end] - from);
    }
    return bytes;
}

void streams_reassemble(struct captured_flow *flow, int client, struct conversation *conversation,
                        struct conversation_stats *stats)
{
    struct assembly assembly = {flow, conversation, client, .time = flow->start};
    for (int end = 0; end < 2; end++) {
        enum side side = side_of(&assembly, end);
        conversation->lengths[side] = (uint32_t)(flow->ends[end].highest - flow->ends[end].lowest);
        conversation->payloads[side] = must_allocate((size_t)conversation->lengths[side] + 1, 1);
    }
    /* A segment gives a turn to each side at most, besides the FINs and a reset. */
    conversation->turns = must_allocate(2 * flow->segment_count + 3, sizeof(struct captured_turn));
    for (size_t i = 0; i < flow->segment_count; i++)
        take_segment(&assembly, &flow->segments[i]);
    if (flow->tuple.protocol == IPPROTO_TCP) {
        stats->without_opening += !flow->ends[client].has_syn;
        stats->without_close += !add_close(&assembly);
    }
    conversation->turns =
        must_resize(conversation->turns, conversation->turn_count, sizeof(struct captured_turn));
    conversation->start = flow->start;
    conversation->duration = assembly.time - flow->start;

    copy_payloads(&assembly);
    uint64_t missing = (uint64_t)conversation->lengths[SIDE_CLIENT] +
                       conversation->lengths[SIDE_SERVER] - count_captured_bytes(flow);
    stats->with_holes += missing > 0;
    stats->missing_bytes += missing;
    flow_free_segments(flow);
}
