#include "simulation.h"

#include <stdlib.h>

static struct simulation *owner_of(struct port *port)
{
    return (struct simulation *)((char *)port - offsetof(struct simulation, port));
}

static size_t keep_packets(struct port *port, struct packet *packets, size_t count,
                           UNUSED nanos sent)
{
    struct simulation *simulation = owner_of(port);
    count = count < simulation->port_room ? count : simulation->port_room;
    simulation->port_room -= count;
    simulation->packets = must_reserve(simulation->packets, &simulation->capacity,
                                       simulation->count + count, sizeof *packets);
    simulation->sent_at = must_reserve(simulation->sent_at, &simulation->sent_capacity,
                                       simulation->count + count, sizeof(nanos));
    for (size_t i = 0; i < count; i++, simulation->now += simulation->send_cost) {
        simulation->sent_at[simulation->count] = simulation->now;
        simulation->packets[simulation->count++] = packets[i];
    }
    return count;
}

static enum refusal block_reason(struct port *port)
{
    return owner_of(port)->block_reason;
}

static nanos read_time(struct timebase *time)
{
    struct simulation *simulation = (struct simulation *)time;
    return simulation->now += simulation->read_cost;
}

static void rest(struct timebase *time, nanos span)
{
    ((struct simulation *)time)->now += span;
}

static void attach(struct simulation *simulation, size_t index, struct simulation_options options)
{
    const struct source *source = simulation->scenario.sources[index];
    struct share share = options.share.step ? options.share : (struct share){0, 1};
    simulation->routes[index] = (struct route){.frame = source->frame,
                                               .port = &simulation->port,
                                               .tally = &simulation->tallies[index],
                                               .source_name = source->name};
    struct stream *stream = stream_create(source, &simulation->routes[index],
                                          options.packets ? (struct share){0, 1} : share, share);
    simulation->streams[index] = stream;
    simulation->copies_made[index] = (uint32_t)source_first_load(source).copies;
    if (!stream_make_copies(stream, 0, simulation->copies_made[index], &stream->copies))
        test_abandon("out of memory");
    engine_attach(&simulation->pump.engine, stream, options.origin, NEVER);
}

struct simulation *simulation_create(struct node sources, struct simulation_options options)
{
    static const struct port_ops ops = {.send = keep_packets, .block_reason = block_reason};
    struct simulation *simulation = must_allocate(1, sizeof *simulation);
    simulation->time = (struct timebase){read_time, rest, 0};
    simulation->port = (struct port){.ops = &ops, .output = &simulation->output};
    simulation->port_room = UINT64_MAX;
    simulation->block_reason = REFUSAL_QUEUE_FULL;

    json_t *root =
        json_pack(json_is_array(sources.json) ? "{sO}" : "{s[O]}", "sources", sources.json);
    struct scenario_context context = {.overrides_seed = true, .seed = options.seed};
    if (!scenario_read(root, &context, &simulation->scenario, sources.error))
        test_abandon(sources.error->text);
    json_decref(root);

    struct run_settings settings = {.max_lag = 100 * MILLISECOND,
                                    .packets = options.packets ? options.packets : NO_LIMIT};
    pump_init(&simulation->pump, &simulation->time, options.by_clock ? PACE_REAL : PACE_VIRTUAL,
              &settings);
    sender_add_port(&simulation->pump.sender, &simulation->port);
    for (size_t i = 0; i < simulation->scenario.source_count; i++) {
        simulation->scenario.sources[i]->is_staggered = options.staggers;
        attach(simulation, i, options);
    }
    return simulation;
}

void simulation_free(struct simulation *simulation)
{
    pump_free(&simulation->pump);
    for (size_t i = 0; i < simulation->scenario.source_count; i++)
        stream_free(simulation->streams[i]);
    scenario_free(&simulation->scenario);
    free(simulation->packets);
    free(simulation->sent_at);
    free(simulation);
}

void simulation_run(struct simulation *simulation, nanos until)
{
    for (nanos next; (next = engine_next(&simulation->pump.engine)) < until;) {
        simulation->now = nanos_max(simulation->now, next);
        pump_step(&simulation->pump, read_time(&simulation->time), until);
    }
}

struct simulation *simulate(struct node sources, uint64_t seed, double seconds)
{
    struct simulation *simulation =
        simulation_create(sources, (struct simulation_options){.seed = seed});
    simulation_run(simulation, nanos_from_seconds(seconds));
    return simulation;
}

void simulation_rescale(struct simulation *simulation, nanos at, uint32_t count, double factor,
                        nanos over)
{
    simulation_run(simulation, at);
    struct stream *stream = simulation->streams[0];
    struct load load = source_load(stream->source, count, factor);
    struct copies *more = NULL;
    if (load.copies > simulation->copies_made[0]) {
        if (!stream_make_copies(stream, simulation->copies_made[0], (uint32_t)load.copies, &more))
            test_abandon("out of memory");
        simulation->copies_made[0] = (uint32_t)load.copies;
    }
    engine_rescale(&simulation->pump.engine, stream, load, more, at, over);
}

size_t simulation_count_between(const struct simulation *simulation, nanos from, nanos until)
{
    size_t count = 0;
    for (size_t i = 0; i < simulation->count; i++)
        count += simulation->packets[i].time >= from && simulation->packets[i].time < until;
    return count;
}

struct totals simulation_totals(const struct simulation *simulation)
{
    struct totals totals = {0};
    for (size_t i = 0; i < simulation->scenario.source_count; i++)
        totals_add_tally(&totals, &simulation->tallies[i]);
    return totals;
}

double simulation_predicted_rate(const struct simulation *simulation)
{
    const struct source *source = simulation->scenario.sources[0];
    return source_packet_rate(source, source_first_load(source));
}
