/* A scenario on a simulated clock, with its packets kept in memory. */
#pragma once

#include "runtime/pump.h"
#include "scenario/scenario.h"
#include "test.h"

#define MOST_SIMULATED_SOURCES 16

struct simulation {
    struct timebase time;
    nanos now;

    /* A port that takes `port_room` more packets, at `send_cost` each, and then blocks. */
    struct port port;
    struct output output;
    uint64_t port_room;
    enum refusal block_reason;
    nanos send_cost, read_cost;

    struct scenario scenario;
    struct pump pump;
    struct stream *streams[MOST_SIMULATED_SOURCES];
    struct route routes[MOST_SIMULATED_SOURCES];
    struct tally tallies[MOST_SIMULATED_SOURCES];
    uint32_t copies_made[MOST_SIMULATED_SOURCES];

    struct packet *packets;
    nanos *sent_at;
    size_t count, capacity, sent_capacity;
};

struct simulation_options {
    uint64_t seed;
    bool by_clock;
    struct share share; /* all, when zeroed */
    uint64_t packets;   /* no limit, when 0 */
    nanos origin;
    bool staggers;
};

/* `sources` is one source or a list of them. */
struct simulation *simulation_create(struct node sources, struct simulation_options options);
void simulation_free(struct simulation *simulation);

/* Sends every packet that is due before `until`. */
void simulation_run(struct simulation *simulation, nanos until);

/* Both of the above, in virtual time. */
struct simulation *simulate(struct node sources, uint64_t seed, double seconds);

/* Runs up to `at`, and rescales the first source there. */
void simulation_rescale(struct simulation *simulation, nanos at, uint32_t count, double factor,
                        nanos over);

size_t simulation_count_between(const struct simulation *simulation, nanos from, nanos until);
struct totals simulation_totals(const struct simulation *simulation);

static inline size_t source_of(const struct simulation *simulation, const struct packet *packet)
{
    return (size_t)(packet->route - simulation->routes);
}

/* The long-run packets a second that the first source is predicted to send. */
double simulation_predicted_rate(const struct simulation *simulation);
