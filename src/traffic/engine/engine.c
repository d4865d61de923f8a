#include "traffic/engine/engine.h"

#include <math.h>

void engine_init(struct engine *engine, uint64_t packet_limit)
{
    *engine = (struct engine){.packets_left = packet_limit};
    scheduler_init(&engine->scheduler);
}

void engine_free(struct engine *engine)
{
    scheduler_free(&engine->scheduler);
    window_free(&engine->window);
}

nanos engine_next(const struct engine *engine)
{
    return nanos_min(window_earliest(&engine->window, &engine->scheduler),
                     engine->scheduler.agenda.earliest);
}

static void end_run(struct engine *engine)
{
    struct scheduler *scheduler = &engine->scheduler;
    engine->window.next = engine->window.ready = engine->window.count = 0;
    engine->batch_left = 0;
    for (size_t slot = 0; slot < scheduler->stream_slots; slot++) {
        struct stream *stream = scheduler->streams[slot];
        if (!stream)
            continue;
        stream->ran_out_at = nanos_min(stream->ran_out_at, engine->reached);
        scheduler_remove(scheduler, stream);
    }
}

static uint32_t draw_whole(const struct whole_dist *whole, uint64_t key, uint32_t copy,
                           uint64_t ordinal)
{
    if (whole_dist_is_constant(whole))
        return whole->least;
    struct random random = random_for_packet(key, copy, ordinal);
    return whole_dist_draw(whole, &random);
}

static uint32_t draw_size(const struct stream *stream, const struct arrival *arrival,
                          uint64_t sequence, uint64_t ordinal)
{
    const struct source *source = stream->source;
    if (source->model.sets_sizes)
        return tag_value(arrival->tag);
    if (content_sets_size(source->frame.content))
        return source->frame.layout.header_bytes +
               content_length(source->frame.content, arrival->copy, sequence, ordinal);
    return draw_whole(source->state_sizes ? &source->state_sizes[tag_value(arrival->tag)]
                                          : &source->size,
                      stream->size_key, arrival->copy, ordinal);
}

/* Gives a copy's next packet its number. False where the source's channel then drops it. */
static bool number_packet(const struct stream *stream, const struct arrival *arrival,
                          uint64_t *sequence)
{
    /* The channel's state rides in the top bit, so that other sources pay nothing for it. */
    const int state_bit = 63;
    bool is_bad = arrival->lead->sequence >> state_bit;
    *sequence = arrival->lead->sequence & ~(UINT64_C(1) << state_bit);
    bool is_lost = stream->source->channel &&
                   channel_drops(stream->source->channel, arrival->copy, *sequence, &is_bad);
    arrival->lead->sequence = (*sequence + 1) | (uint64_t)is_bad << state_bit;
    return !is_lost;
}

/*
 * Whether a packet of a split copy is this lane's to send. Even skipped ones take a number of the
 * copy's, since lanes skip at different times and must agree on whose each packet is.
 */
static bool take_turn(const struct stream *stream, const struct arrival *arrival, bool stale,
                      uint64_t *sequence, uint64_t *lane_sequence)
{
    struct turn *turn = &stream->lane.turns[arrival->copy];
    bool survives = number_packet(stream, arrival, sequence);
    if (!lane_has_turn(&stream->lane, turn, *sequence))
        return false;
    if (stale) {
        counter_add(&stream->route->tally->skipped, 1);
        return false;
    }
    *lane_sequence = turn->numbered++;
    if (!survives)
        counter_add(&stream->route->tally->impaired, 1);
    return survives;
}

static void end_stream(struct engine *engine, struct stream *stream)
{
    /* It cannot be removed while arrivals in the window point to it. */
    stream->packets_left = 0;
    stream->ran_out_at = engine->reached;
    scheduler_schedule(&engine->scheduler, stream, engine->window.drawn_until);
}

static void use_up(struct engine *engine, struct stream *stream, uint64_t packets)
{
    if (stream->packets_left != NO_LIMIT && (stream->packets_left -= packets) == 0)
        end_stream(engine, stream);
}

static uint64_t least_of(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Takes as much of the front arrival as fits, whatever its source is like. Returns the packets
 * made. */
static size_t take_general(struct engine *engine, const struct arrival *arrival, bool stale,
                           struct packet *packets, size_t capacity)
{
    struct stream *stream = arrival->owner;
    const struct source *source = stream->source;
    struct strand *lead = arrival->lead;
    bool opens_batch = engine->batch_left == 0;
    if (opens_batch)
        engine->batch_left =
            draw_whole(&source->batch, stream->batch_key, arrival->copy, lead->ordinal);
    bool is_split = arrival->copy < stream->lane.split_copies;
    bool is_own = stream->sent.step == 1 ? stream->sent.first == 0
                                         : arrival->copy % stream->sent.step == stream->sent.first;
    bool numbers = is_split || (is_own && !stale);
    uint64_t allowed =
        least_of(engine->batch_left, least_of(stream->packets_left, engine->packets_left));
    uint64_t taken = numbers ? least_of(allowed, capacity) : allowed;
    size_t made = 0;
    for (uint64_t i = 0, sequence, lane_sequence; numbers && i < taken; i++) {
        uint64_t ordinal = lead->ordinal + i;
        if (UNLIKELY(is_split)) {
            if (!take_turn(stream, arrival, stale, &sequence, &lane_sequence))
                continue;
        } else if (number_packet(stream, arrival, &sequence)) {
            lane_sequence = sequence;
        } else {
            counter_add(&stream->route->tally->impaired, 1);
            continue;
        }
        packets[made++] = (struct packet){
            .route = stream->route,
            .time = arrival->time,
            .sequence = sequence,
            .ordinal = ordinal,
            .copy = arrival->copy,
            .size = draw_size(stream, arrival, sequence, ordinal),
            .marker =
                arrival->tag & TAG_MARKER && opens_batch && i == 0 && !source->model.is_finite,
            .lane_sequence = (uint32_t)lane_sequence,
        };
    }
    if (is_own && !numbers)
        counter_add(&stream->route->tally->skipped, taken);
    /* An empty batch takes a turn too, or the next one would be drawn from the same key. */
    lead->ordinal += engine->batch_left ? taken : 1;
    engine->packets_left -= taken;
    engine->batch_left = taken == allowed ? 0 : engine->batch_left - (uint32_t)taken;
    engine->window.next += engine->batch_left == 0;
    if (taken > 0) {
        engine->reached = arrival->time;
        use_up(engine, stream, taken);
    }
    if (source->model.is_finite && arrival->tag & TAG_LAST && engine->batch_left == 0 &&
        ++stream->ended >= stream->active)
        end_stream(engine, stream);
    return made;
}

/* Takes the run of ordinary arrivals at the front: one packet each, and on time. */
static size_t take_plain(struct engine *engine, const struct demand *demand,
                         struct packet *restrict packets, size_t capacity)
{
    const struct window window = engine->window;
    const nanos due_by = demand->due_by;
    size_t most = least_of(least_of(capacity, window.ready - window.next), engine->packets_left);
    size_t made = 0;
    for (; made < most; made++) {
        const struct arrival *arrival = window_at(&window, window.next + made);
        const struct stream *stream = arrival->owner;
        if (arrival->time > due_by || !stream->is_plain)
            break;
        uint32_t size =
            LIKELY(stream->fixed_size)
                ? stream->fixed_size
                : draw_size(stream, arrival, arrival->lead->sequence, arrival->lead->ordinal);
        packets[made] = (struct packet){
            .route = stream->route,
            .time = arrival->time,
            .sequence = arrival->lead->sequence++,
            .ordinal = arrival->lead->ordinal++,
            .copy = arrival->copy,
            .size = size,
            .marker = arrival->tag & TAG_MARKER,
        };
    }
    engine->window.next += made;
    engine->packets_left -= made;
    engine->reached = packets[made - 1].time;
    return made;
}

/* As take_plain(), for the run of one stream's split copies. Other lanes' turns cost little. */
static size_t take_plain_split(struct engine *engine, const struct demand *demand,
                               struct packet *restrict packets, size_t capacity)
{
    const struct window window = engine->window;
    const struct stream *stream = window_at(&window, window.next)->owner;
    const struct lane lane = stream->lane;
    size_t most = least_of(window.ready - window.next, engine->packets_left);
    size_t taken = 0;
    size_t made = 0;
    for (; taken < most && made < capacity; taken++) {
        const struct arrival *arrival = window_at(&window, window.next + taken);
        if (arrival->time > demand->due_by || arrival->owner != stream ||
            arrival->copy >= lane.split_copies)
            break;
        uint64_t sequence = arrival->lead->sequence++;
        uint64_t ordinal = arrival->lead->ordinal++;
        struct turn *turn = &lane.turns[arrival->copy];
        if (!lane_has_turn(&lane, turn, sequence))
            continue;
        packets[made++] = (struct packet){
            .route = stream->route,
            .time = arrival->time,
            .sequence = sequence,
            .ordinal = ordinal,
            .copy = arrival->copy,
            .size = stream->fixed_size ? stream->fixed_size
                                       : draw_size(stream, arrival, sequence, ordinal),
            .marker = arrival->tag & TAG_MARKER,
            .lane_sequence = (uint32_t)turn->numbered++,
        };
    }
    engine->window.next += taken;
    engine->packets_left -= taken;
    engine->reached = window_at(&window, window.next + taken - 1)->time;
    return made;
}

/* Each clone has connections of its own, unless its addresses are the capture's. */
static bool is_own_frame(const struct lane *lane, const struct arrival *arrival)
{
    uint32_t clone = arrival->tag & SHIFTED_BITS ? arrival->copy : 0;
    return ((uint32_t)(arrival->recorded->flow >> RECORDED_LANE_SHIFT) + clone) % lane->count ==
           lane->index;
}

/* Takes the front arrival of a feed, however late it is. Returns the packets made. */
static size_t take_recorded(struct engine *engine, const struct arrival *arrival,
                            struct packet *packet)
{
    struct stream *stream = arrival->owner;
    const struct recorded *recorded = arrival->recorded;
    engine->window.next++;
    if (stream->packets_left == 0)
        return 0;
    if (!recorded) {
        if (++stream->ended >= stream->active)
            end_stream(engine, stream);
        return 0;
    }
    if (recorded->flags & RECORDED_STARTS_BLOCK)
        stream->source->model.feed->passed(stream->source->model.feed, recorded, stream->lane.index,
                                           engine->batches);
    const struct route *route = stream->route + (stream->source->has_server_output &&
                                                 recorded->flags & RECORDED_FROM_SERVER);
    engine->packets_left--;
    engine->reached = arrival->time;
    use_up(engine, stream, 1);
    if (UNLIKELY(stream->lane.count > 1) && !is_own_frame(&stream->lane, arrival))
        return 0;
    if (recorded->flags & RECORDED_TOO_BIG) {
        route_drop(route, REFUSAL_TOO_BIG);
        return 0;
    }
    *packet = (struct packet){.route = route,
                              .recorded = recorded,
                              .time = arrival->time,
                              .ordinal = arrival->tag,
                              .copy = arrival->copy,
                              .size = recorded->size};
    return 1;
}

static size_t take_ready(struct engine *engine, const struct demand *demand, struct packet *packets,
                         size_t capacity)
{
    const struct window *window = &engine->window;
    size_t made = 0;
    while (made < capacity && window->next < window->ready && engine->packets_left > 0) {
        const struct arrival *arrival = window_at(window, window->next);
        if (arrival->time > demand->due_by)
            break;
        const struct stream *stream = arrival->owner;
        bool stale = arrival->time < demand->stale_before && !stream->source->kind->never_skips;
        if (stream->is_plain && !stale)
            made += take_plain(engine, demand, packets + made, capacity - made);
        else if (stream->source->model.feed)
            made += take_recorded(engine, arrival, packets + made);
        else if (stream->is_plain_split && !stale && arrival->copy < stream->lane.split_copies)
            made += take_plain_split(engine, demand, packets + made, capacity - made);
        else
            made += take_general(engine, arrival, stale, packets + made, capacity - made);
    }
    return made;
}

static void run_agenda(struct engine *engine, const struct demand *demand)
{
    struct scheduler *scheduler = &engine->scheduler;
    nanos at = scheduler->agenda.earliest;
    if (at >= demand->draw_before || at > window_earliest(&engine->window, scheduler))
        return;
    /* A stream that ran out of packets has ended already, with the last of them. */
    size_t count;
    const uint32_t *slots = due_tree_collect(&scheduler->agenda, at + 1, &count);
    engine->window.drawn_until = nanos_max(engine->window.drawn_until, at);
    for (size_t i = 0; i < count; i++) {
        struct stream *stream = scheduler->streams[slots[i]];
        if (stream->packets_left > 0 && at >= nanos_min(stream->start, stream->end))
            engine->reached = at;
        scheduler_review(scheduler, stream, at);
    }
}

size_t engine_take(struct engine *engine, const struct demand *demand, struct packet *packets,
                   size_t capacity)
{
    struct window *window = &engine->window;
    if (engine->packets_left == 0) {
        end_run(engine);
        return 0;
    }
    engine->batches++;
    run_agenda(engine, demand);
    size_t made = take_ready(engine, demand, packets, capacity);
    nanos limit = nanos_min(demand->draw_before, engine->scheduler.agenda.earliest);
    if (made < capacity && window->next == window->ready &&
        window_earliest(window, &engine->scheduler) < limit) {
        window_refill(window, &engine->scheduler, demand, limit);
        made += take_ready(engine, demand, packets + made, capacity - made);
    }
    return made;
}

static void leap_stream(struct engine *engine, struct stream *stream, nanos from, nanos to)
{
    const struct source *source = stream->source;
    from = nanos_min(nanos_max(from, stream->leapt_until), to);
    double seconds =
        work_to_double(factor_work(&stream->pace, to) - factor_work(&stream->pace, from)) / 1e9;
    double arrivals = source->model.mean_rate * seconds;
    /* A quiet stream is drawn exactly, so that a noisy neighbour does not change its traffic. */
    double events = arrivals + source->model.change_rate * nanos_to_seconds(to - from);
    if (events < 2 * source->model.strands ||
        (events * stream->active < 1e3 && scheduler_stream_count(&engine->scheduler) < 1000))
        return;
    scheduler_postpone(&engine->scheduler, stream, from, to);
    stream->leapt_until = to;
    double expected = stream->unreported + arrivals * source->batch.mean * stream->active;
    uint64_t passed = least_of((uint64_t)fmin(expected, 0x1p62),
                               least_of(stream->packets_left, engine->packets_left));
    stream->unreported = expected - floor(expected);
    engine->packets_left -= passed;
    engine->has_estimated = true;
    counter_add(&stream->route->tally->skipped, passed / (stream->sent.step / stream->drawn.step));
    if (passed > 0)
        use_up(engine, stream, passed);
}

void engine_leap(struct engine *engine, nanos to)
{
    struct scheduler *scheduler = &engine->scheduler;
    /* A load that jumps overflows its window, and leaves any amount to draw before that ends. */
    nanos from = nanos_min(engine_earliest_change(engine), scheduler->slots.dues.earliest);
    to = nanos_min(to, scheduler->agenda.earliest);
    for (size_t slot = 0; slot < scheduler->stream_slots && from < to; slot++)
        if (scheduler->streams[slot] && scheduler->streams[slot]->active > 0 &&
            scheduler->streams[slot]->start < to &&
            !scheduler->streams[slot]->source->kind->never_skips &&
            !scheduler->streams[slot]->source->model.is_finite)
            leap_stream(engine, scheduler->streams[slot], from, to);
}
