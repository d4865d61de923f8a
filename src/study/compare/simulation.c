#include "study/compare/simulation.h"

#include <math.h>
#include <stdlib.h>

#include "io/tally.h"
#include "protocols/tcp/source.h"
#include "traffic/engine/engine.h"
#include "util/clock.h"

#define TAKEN_AT_ONCE 512
#define MOST_IDLE_EVENTS 3e7 /* that bring no packet, in one run */
#define MOST_DRAWN_PER_SENT 200
#define LONGEST_RUN 4e9 /* seconds */
#define MOST_EXCESS 3   /* times the trace's packets, in a run of its duration */
#define STEPS_AT_ONCE 1024
#define MOST_CONNECTIONS 4000000
#define ROOM_FOR_CONNECTIONS 500000 /* packets, beyond that excess */
#define BYTES_FOR_A_LOG 2e8         /* in a run, where a log's rows do not bound it */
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

static void plan_connections(struct simulation *simulation, const struct workload *trace,
                             double byte_rate)
{
    double span = fmin(workload_duration(trace), LONGEST_RUN);
    if (trace->log.kind == LOG_OF_FLOWS)
        span = fmin(span, BYTES_FOR_A_LOG / byte_rate);
    simulation->span = nanos_max(nanos_from_seconds(span), 1);
    simulation->packets = MOST_EXCESS * trace->times.count + ROOM_FOR_CONNECTIONS;
    simulation->cost += fmin(byte_rate * span / 100, (double)simulation->packets * 10);
    simulation->follows_time = simulation->has_sizes = true;
    simulation->least_size = ETHERNET_LEAST_FRAME;
}

bool simulation_plan(struct simulation *simulation, const struct scenario *scenario,
                     const struct workload *trace, struct error *error)
{
    *simulation =
        (struct simulation){.scenario = scenario, .deadline = clock_monotonic() + TIME_LIMIT};
    double rate = 0, byte_rate = 0, idle_rate = 0, strands = 0;
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        if (!can_simulate(source, error))
            return false;
        struct load load = source_first_load(source);
        rate += source_packet_rate(source, load);
        byte_rate += source_packet_rate(source, load) * source->size.mean;
        simulation->has_connections |= source->kind->make_dialer != NULL;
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
    if (simulation->has_connections)
        plan_connections(simulation, trace, byte_rate);
    return true;
}

/* A source with random streams of its own. It borrows all else from the scenario's. */
struct reseeded {
    struct source source;
    struct channel channel;
    struct stream *stream;
    struct route route;
    struct dialer *dialer; /* or NULL */
    struct open_count open;
};

static const struct reseeded *source_of(const struct packet *packet)
{
    const char *route = (const char *)packet->route;
    return (const struct reseeded *)(route - offsetof(struct reseeded, route));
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
    own->route.frame = source->frame;
    if (source->kind->make_dialer)
        own->dialer =
            dialer_create(connection_source_plan(source), own->source.key, &own->route, &own->open);
    own->stream = stream_create(&own->source, &own->route, all, all);
    uint32_t copies = (uint32_t)source_first_load(source).copies;
    if (!stream_make_copies(own->stream, 0, copies, &own->stream->copies))
        return false;
    engine_attach(engine, own->stream, 0, NEVER);
    return true;
}

/* A run's packets so far. */
struct collector {
    const struct simulation *simulation;
    struct workload *workload;
    size_t count;
    nanos first, last;
    struct host *host; /* where there are connections */
    uint8_t *room;     /* for a frame, where flows are kept */
};

static bool is_full(const struct collector *run)
{
    return run->count == run->simulation->packets;
}

static void add_packet(struct collector *run, const struct packet *packet,
                       struct ethernet_frame frame)
{
    struct workload *workload = run->workload;
    size_t index = run->count++;
    if (index == 0)
        run->first = packet->time;
    else
        workload->gaps.at[index - 1] = nanos_to_seconds(packet->time - run->last);
    run->last = packet->time;
    workload->sizes.at[index] = packet->size;
    workload->times.at[index] = nanos_to_seconds(run->last - run->first);
    if (run->room)
        workload->flow_of[index] =
            flow_table_add(&workload->flows, &frame, frame.size, workload->times.at[index],
                           &workload->details[index]);
}

static void add_built(struct collector *run, const struct packet *packet)
{
    struct packet held = *packet;
    if (run->room) { /* a source that feeds only CSV may have sizes that no frame can */
        const struct frame *frame = &packet->route->frame;
        uint32_t least = (uint32_t)frame->layout.header_bytes + frame->layout.stamp_bytes;
        held.size = (uint32_t)fmin(fmax(held.size, least), frame_most_size(frame));
        frame_write(frame, &held, held.time, run->room);
    }
    add_packet(run, packet,
               (struct ethernet_frame){.bytes = run->room, .length = held.size, .size = held.size});
}

static void add_from_host(void *context, struct packet *packets, size_t count)
{
    struct collector *run = context;
    for (const struct packet *each = packets; each < packets + count && !is_full(run); each++)
        add_packet(run, each,
                   (struct ethernet_frame){.bytes = (uint8_t *)(each->recorded + 1),
                                           .length = each->size,
                                           .size = each->size});
}

/* Lets the open connections do all that is due before this time. */
static void advance_host(struct collector *run, nanos until)
{
    do {
        host_advance(run->host, until, STEPS_AT_ONCE);
        host_flush(run->host);
    } while (host_next(run->host) < until && !is_full(run));
}

static void take_arrival(struct collector *run, const struct packet *arrival)
{
    if (run->host) {
        advance_host(run, arrival->time);
        run->host->now = nanos_max(run->host->now, arrival->time);
    }
    if (is_full(run))
        return;
    if (source_of(arrival)->dialer)
        dialer_open(run->host, source_of(arrival)->dialer, arrival);
    else
        add_built(run, arrival);
}

static void collect(struct collector *run, struct engine *engine)
{
    const struct simulation *simulation = run->simulation;
    struct packet taken[TAKEN_AT_ONCE];
    nanos until =
        run->host ? nanos_min(simulation->horizon, simulation->span) : simulation->horizon;
    for (size_t turn = 1; !is_full(run) && engine_next(engine) < until; turn++) {
        if (turn % 64 == 0 && clock_monotonic() > simulation->deadline)
            break;
        size_t made = engine_take(engine, &(struct demand){NEVER, 0, until}, taken, LENGTH(taken));
        for (size_t i = 0; i < made && !is_full(run) && taken[i].time < until; i++) {
            if (run->count == 0)
                until = nanos_min(until, taken[i].time + simulation->span + 1);
            take_arrival(run, &taken[i]);
        }
    }
    if (run->host)
        advance_host(run, (nanos)(2 * LONGEST_RUN * 1e9));
}

static void draw(const struct simulation *simulation, struct engine *engine,
                 struct workload *workload)
{
    struct collector run = {.simulation = simulation, .workload = workload};
    /* A run of connections seldom fills much of its room, so that is not zeroed. */
    size_t room = simulation->packets;
    *workload = (struct workload){.times.at = must_resize(NULL, room, sizeof(double)),
                                  .gaps.at = must_resize(NULL, room, sizeof(double)),
                                  .sizes.at = must_resize(NULL, room, sizeof(double))};
    if (simulation->keeps_flows) {
        workload->flow_of = must_resize(NULL, room, sizeof *workload->flow_of);
        workload->details = must_resize(NULL, room, sizeof *workload->details);
        run.room = must_allocate(FRAME_ROOM, 1);
    }
    if (simulation->has_connections)
        run.host = host_create(&(struct host_settings){.workers = 1,
                                                       .shards = 1,
                                                       .most_connections = MOST_CONNECTIONS,
                                                       .transmit = add_from_host,
                                                       .context = &run});
    collect(&run, engine);
    if (run.host)
        host_free(run.host);
    free(run.room);
    workload->times.count = run.count;
    workload->gaps.count = run.count ? run.count - 1 : 0;
    workload->sizes.count = simulation->has_sizes ? run.count : 0;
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
    if (has_memory)
        draw(simulation, &engine, workload);
    engine_free(&engine);
    for (size_t i = 0; i < scenario->source_count; i++) {
        stream_free(sources[i].stream);
        free(sources[i].dialer);
    }
    free(sources);
    return has_memory;
}

struct timed_size {
    double time, size;
};

static int earliest_first(const void *one, const void *other)
{
    const struct timed_size *a = one, *b = other;
    return (a->time > b->time) - (a->time < b->time);
}

struct workload simulation_fold(const struct simulation *simulation, const struct workload *run)
{
    double span = nanos_to_seconds(simulation->span);
    size_t count = run->times.count, early = sorted_count_below(run->times, span);
    if (count == 0)
        return (struct workload){0};
    struct timed_size *late = must_allocate(count - early + 1, sizeof *late);
    for (size_t i = early; i < count; i++)
        late[i - early] = (struct timed_size){fmod(run->times.at[i], span), run->sizes.at[i]};
    qsort(late, count - early, sizeof *late, earliest_first);
    struct sample times = sample_make(count), sizes = sample_make(count);
    for (size_t i = 0, own = 0, other = 0; i < count; i++) {
        bool takes_own =
            own < early && (other == count - early || run->times.at[own] <= late[other].time);
        times.at[i] = takes_own ? run->times.at[own] : late[other].time;
        sizes.at[i] = takes_own ? run->sizes.at[own++] : late[other++].size;
    }
    free(late);
    struct workload folded = workload_in_a_circle(times, span, 1e-9);
    folded.sizes = sizes;
    return folded;
}
