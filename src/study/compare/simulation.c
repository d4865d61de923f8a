#include "study/compare/simulation.h"

#include <math.h>
#include <stdlib.h>

#include "io/tally.h"
#include "traffic/engine/engine.h"
#include "util/clock.h"

#define TAKEN_AT_ONCE 512
#define MOST_IDLE_EVENTS 3e7 /* that bring no packet, in one run */
#define MOST_DRAWN_PER_SENT 200
#define LONGEST_RUN 4e9 /* seconds */
#define MOST_EXCESS 3   /* times the trace's packets, in a run of its duration */
#define TIME_LIMIT (120 * SECOND)

static bool gives_sizes(const struct source *source)
{
    return json_object_get(source->json, "size") || json_object_get(source->json, "payload") ||
           json_object_get(json_object_get(source->json, "arrivals"), "codec") ||
           source->model.sets_sizes || content_sets_size(source->frame.content);
}

static bool comes_or_goes(const struct source *source)
{
    return source->start > 0 || source->duration != NEVER || source->packets != NO_LIMIT ||
           source->model.is_finite;
}

static bool can_simulate(const struct source *source, struct error *error)
{
    return !source->kind->why_not_drawn ||
           fail_input(error, "\"%s\" %s", source->name, source->kind->why_not_drawn);
}

bool simulation_plan(struct simulation *simulation, const struct scenario *scenario,
                     const struct workload *trace, struct error *error)
{
    *simulation =
        (struct simulation){.scenario = scenario, .deadline = clock_monotonic() + TIME_LIMIT};
    double rate = 0, idle_rate = 0, strands = 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        if (!can_simulate(source, error))
            return false;
        struct load load = source_load(source, source->count, 1);
        rate += source_packet_rate(source, load);
        idle_rate += load.copies * source->model.change_rate;
        if (source->batch.least == 0)
            idle_rate += load.copies * load.pace * source->model.mean_rate;
        strands += load.copies * source->model.strands;
        simulation->follows_time |=
            source->profile || (scenario->source_count > 1 && comes_or_goes(source));
        simulation->has_sizes |= gives_sizes(source);
        simulation->least_size = fmax(simulation->least_size, source->frame.layout.header_bytes +
                                                                  source->frame.layout.stamp_bytes);
    }
    double packets = (double)trace->gaps.count + 1;
    double span = simulation->follows_time ? workload_duration(trace) : LONGEST_RUN;
    double horizon = fmin(LONGEST_RUN, fmax(MOST_IDLE_EVENTS, 10 * packets) / idle_rate);
    simulation->packets = (size_t)packets * (simulation->follows_time ? MOST_EXCESS : 1);
    simulation->span = (nanos)(fmin(span, LONGEST_RUN) * 1e9);
    simulation->horizon = (nanos)(horizon * 1e9);
    simulation->cost =
        packets + strands +
        idle_rate * fmin(horizon, simulation->follows_time ? span : packets / rate) / 4;
    return true;
}

/* A source with random streams of its own. It borrows all else from the scenario's. */
struct reseeded {
    struct source source;
    struct channel channel;
    struct stream *stream;
    struct route route;
};

static const struct source *source_of(const struct packet *packet)
{
    const char *route = (const char *)packet->route;
    return &((const struct reseeded *)(route - offsetof(struct reseeded, route)))->source;
}

static bool attach(struct engine *engine, struct reseeded *own, const struct source *source,
                   struct tally *tally, uint64_t seed)
{
    const struct share all = {0, 1};
    own->source = *source;
    own->source.key = random_key_of_text(seed, source->name);
    if (source->channel) {
        own->channel = *source->channel;
        own->channel.key = random_key(own->source.key, PURPOSE_ERRORS);
        own->source.channel = &own->channel;
    }
    own->route.tally = tally;
    own->stream = stream_create(&own->source, &own->route, all, all);
    uint32_t copies = (uint32_t)source_load(source, source->count, 1).copies;
    if (!stream_make_copies(own->stream, 0, copies, &own->stream->copies))
        return false;
    engine_attach(engine, own->stream, 0, NEVER);
    return true;
}

/* A source that feeds only CSV may have sizes that no frame can. */
static void add_to_flow(struct packet packet, uint8_t *room, struct workload *workload,
                        size_t index)
{
    const struct frame *frame = &source_of(&packet)->frame;
    uint32_t least = (uint32_t)frame->layout.header_bytes + frame->layout.stamp_bytes;
    packet.size = (uint32_t)fmin(fmax(packet.size, least), frame_most_size(frame));
    frame_write(frame, &packet, packet.time, room);
    struct ethernet_frame written = {.bytes = room, .length = packet.size, .size = packet.size};
    workload->flow_of[index] = flow_table_add(&workload->flows, &written, packet.size,
                                              workload->times.at[index], &workload->details[index]);
}

static void collect(const struct simulation *simulation, struct engine *engine,
                    struct workload *workload)
{
    struct packet taken[TAKEN_AT_ONCE];
    nanos first = 0, last = 0, until = simulation->horizon;
    size_t count = 0;
    uint8_t *room = simulation->keeps_flows ? must_allocate(FRAME_ROOM, 1) : NULL;
    for (size_t turn = 1; count < simulation->packets && engine_next(engine) < until; turn++) {
        if (turn % 64 == 0 && clock_monotonic() > simulation->deadline)
            break;
        size_t made = engine_take(engine, &(struct demand){NEVER, 0, until}, taken, LENGTH(taken));
        for (size_t i = 0; i < made && count < simulation->packets && taken[i].time < until; i++) {
            if (count == 0) {
                first = taken[i].time;
                until = nanos_min(until, first + simulation->span + 1);
            } else {
                workload->gaps.at[count - 1] = nanos_to_seconds(taken[i].time - last);
            }
            last = taken[i].time;
            workload->sizes.at[count] = taken[i].size;
            workload->times.at[count] = nanos_to_seconds(last - first);
            if (room)
                add_to_flow(taken[i], room, workload, count);
            count++;
        }
    }
    free(room);
    workload->times.count = count;
    workload->gaps.count = count ? count - 1 : 0;
    workload->sizes.count = simulation->has_sizes ? count : 0;
}

bool simulation_run(const struct simulation *simulation, uint64_t seed, struct workload *workload)
{
    const struct scenario *scenario = simulation->scenario;
    struct reseeded *sources = must_allocate(scenario->source_count + 1, sizeof *sources);
    struct tally tally = {0};
    struct engine engine;
    /* The limit counts the packets that a source's `errors` drop. */
    engine_init(&engine, (uint64_t)fmin(MOST_DRAWN_PER_SENT * (double)simulation->packets,
                                        (double)simulation->packets + MOST_IDLE_EVENTS));
    bool has_memory = true;
    for (size_t i = 0; has_memory && i < scenario->source_count; i++)
        has_memory = attach(&engine, &sources[i], scenario->sources[i], &tally, seed);
    if (has_memory) {
        *workload = (struct workload){.times = sample_make(simulation->packets),
                                      .gaps = sample_make(simulation->packets),
                                      .sizes = sample_make(simulation->packets)};
        if (simulation->keeps_flows) {
            workload->flow_of = must_allocate(simulation->packets, sizeof *workload->flow_of);
            workload->details = must_allocate(simulation->packets, sizeof *workload->details);
        }
        collect(simulation, &engine, workload);
    }
    engine_free(&engine);
    for (size_t i = 0; i < scenario->source_count; i++)
        stream_free(sources[i].stream);
    free(sources);
    return has_memory;
}
