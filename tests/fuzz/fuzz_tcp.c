/*
 * The input is a series of events for a host that both serves and connects: a frame of any content,
 * a segment that fits one of its connections, a new client, or a leap of the clock.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "protocols/tcp/source.h"
#include "scenario/scenario.h"

#define CABLE 1
#define MOST_CONNECTIONS 8
#define MOST_FRAMES 20000

struct bench {
    struct host *host;
    struct scenario scenario;
    struct tally tally;
    struct port port;
    struct route routes[3];
    struct open_count open;
    struct dialer *dialers[3];
    uint64_t frames;
};

static void check_frames(void *context, struct packet *packets, size_t count)
{
    ((struct bench *)context)->frames += count;
    for (size_t i = 0; i < count; i++)
        REQUIRE(packets[i].size <= 1500 + SEGMENT_MOST_HEADERS &&
                packets[i].size >= ETHERNET_LEAST_FRAME);
}

static void set_up(struct bench *bench)
{
    struct error error;
    json_t *root = json_pack("{s[]}", "sources");
    static const char *const protocols[] = {"tcp", "http", "udp"};
    for (size_t i = 0; i < LENGTH(protocols); i++)
        json_array_append_new(json_object_get(root, "sources"),
                              json_pack("{s{ss si} s{ss si si}}", "arrivals", "model", "cbr",
                                        "rate", 1, "connection", "protocol", protocols[i],
                                        "exchanges", 2, "response", 20));
    REQUIRE(scenario_read(root, &(struct scenario_context){.overrides_seed = true},
                          &bench->scenario, &error));
    json_decref(root);
    bench->host = host_create(&(struct host_settings){.workers = 1,
                                                      .shards = 1,
                                                      .most_connections = MOST_CONNECTIONS,
                                                      .transmit = check_frames,
                                                      .context = bench});
    *host_link(bench->host, CABLE) = (struct host_link){{.port = &bench->port}, 1500, true, true};
    for (size_t i = 0; i < LENGTH(bench->dialers); i++) {
        const struct source *source = bench->scenario.sources[i];
        bench->routes[i] = (struct route){.frame = source->frame, .tally = &bench->tally};
        bench->dialers[i] =
            dialer_create(connection_source_plan(source), i, &bench->routes[i], &bench->open);
        bench->dialers[i]->link = CABLE;
    }
}

static void receive(struct host *host, struct bytes bytes)
{
    uint8_t *frame = copy_of(bytes);
    host_receive(host, CABLE, (struct incoming_frame){frame, (uint32_t)bytes.count, 0, true},
                 false);
    free(frame);
}

/* No fuzzer would guess the numbers, so they count from the connection's own. */
static void receive_segment(struct host *host, struct bytes *input)
{
    uint32_t slot = (uint32_t)take_number(input, 1) % MOST_CONNECTIONS + 1;
    struct segment segment = {.flags = (uint8_t)take_number(input, 1),
                              .window_scale = NO_WINDOW_SCALE};
    segment.sequence = (uint32_t)(int8_t)take_number(input, 1);
    segment.ack = (uint32_t)(int8_t)take_number(input, 1);
    segment.window = (uint16_t)take_number(input, 2);
    struct bytes payload = take_bytes(input, take_number(input, 1));
    if (slot >= host->table.slots || connections_at(&host->table, slot)->state == TCP_STATE_FREE)
        return;
    const struct connection *connection = connections_at(&host->table, slot);
    struct tuple tuple = connection->tuple;
    memcpy(tuple.local, connection->tuple.remote, sizeof tuple.local);
    memcpy(tuple.remote, connection->tuple.local, sizeof tuple.remote);
    tuple.local_port = connection->tuple.remote_port;
    tuple.remote_port = connection->tuple.local_port;
    segment.sequence += connection->expected;
    segment.ack += connection->highest_sent;
    segment.length = (uint32_t)payload.count;
    uint8_t frame[SEGMENT_MOST_HEADERS + UINT8_MAX];
    const struct envelope envelope = {.ethernet_bytes = 2 * MAC_BYTES};
    if (payload.count > 0)
        memcpy(frame + segment_payload_at(&envelope, &tuple, &segment), payload.at, payload.count);
    receive(host, (struct bytes){frame, segment_write(&envelope, &tuple, &segment, frame)});
}

static uint64_t still_open(const struct outcomes *outcomes)
{
    uint64_t open = counter_read(&outcomes->attempted) - counter_read(&outcomes->completed);
    for (int cause = 0; cause < FAILURES; cause++)
        open -= counter_read(&outcomes->failures[cause]);
    return open;
}

void fuzz_tcp(struct bytes input)
{
    struct bench *bench = must_allocate(1, sizeof *bench);
    set_up(bench);
    struct host *host = bench->host;
    while (input.count > 0 && bench->frames < MOST_FRAMES) {
        uint64_t event = take_number(&input, 1);
        if (event == 'f') {
            receive(host, take_bytes(&input, take_number(&input, 1)));
        } else if (event == 'c') {
            size_t kind = take_number(&input, 1) % LENGTH(bench->dialers);
            dialer_open(host, bench->dialers[kind],
                        &(struct packet){.route = &bench->routes[kind]});
        } else if (event == 't') {
            nanos until = host->now + (nanos)take_number(&input, 2) * MILLISECOND;
            host_advance(host, until, 100);
            host->now = until;
        } else {
            receive_segment(host, &input);
        }
        host_flush(host);
        REQUIRE(host->table.count <= MOST_CONNECTIONS);
        REQUIRE(still_open(&host->served) == host->open_servers.now);
    }
    host_reset(host, 1, RESET_ALL);
    host_flush(host);
    REQUIRE(host->table.count == 0 && host->held_bytes == 0 && host->resting_clients == 0);
    for (size_t i = 0; i < LENGTH(bench->dialers); i++) {
        REQUIRE(still_open(&bench->dialers[i]->outcomes) == 0 && !bench->dialers[i]->is_busy);
        free(bench->dialers[i]);
    }
    host_free(host);
    scenario_free(&bench->scenario);
    free(bench);
}
