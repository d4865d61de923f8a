/* The input is a scenario file. Its sources then make a few packets, in memory. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/document.h"
#include "fuzz.h"
#include "net/packet/edit.h"
#include "scenario/scenario.h"
#include "traffic/engine/engine.h"

#define MOST_COPY_BYTES 1e5
#define TAKES 4

/* Sources may name these, and the first is the default. They are read and never opened. */
static const char known_outputs[] = "{\"file\": {\"pcap\": \"file.pcap\"},"
                                    " \"wire\": {\"interface\": \"lo\", \"speed\": \"1Gbps\"},"
                                    " \"udp\": {\"udp\": \"127.0.0.1:9\"},"
                                    " \"tcp\": {\"tcp\": \"127.0.0.1:9\"}}";

static struct scenario_context confined_context(void)
{
    static struct scenario known;
    if (!known.outputs) {
        struct error error;
        json_t *root = json_pack("{so}", "outputs", json_loads(known_outputs, 0, NULL));
        REQUIRE(scenario_read(root, &(struct scenario_context){0}, &known, &error));
        json_decref(root);
    }
    return (struct scenario_context){
        .folder = empty_folder(),
        .is_request = true,
        .has_default_seed = true,
        .open_outputs = (const struct output_spec *const *)known.outputs,
        .open_count = known.output_count,
        .default_outputs = (const struct output_spec *const *)known.outputs,
        .default_count = 1,
    };
}

/* The template patches its checksums, and here they are computed afresh. */
static void require_right_frame(const struct packet *packet)
{
    const struct frame *frame = &packet->route->frame;
    REQUIRE(packet->size >= (uint32_t)frame->layout.header_bytes + frame->layout.stamp_bytes);
    REQUIRE(packet->size <= frame_most_size(frame));
    uint8_t *written = must_allocate(packet->size + FRAME_SLACK, 1);
    frame_write(frame, packet, packet->time, written);
    uint8_t *fixed = copy_of((struct bytes){written, packet->size});
    struct layers layers;
    dissect_frame(fixed, packet->size, packet->size, &layers);
    REQUIRE(layers.version && layers.end == packet->size);
    edit_fix_checksums(fixed, packet->size, &layers);
    REQUIRE(memcmp(fixed, written, packet->size) == 0);
    free(fixed);
    free(written);
}

static void draw_packets(struct source *source, uint32_t copies)
{
    struct error error;
    REQUIRE(!source->kind->start || source->kind->start(source, &error));
    struct tally tally = {0};
    struct route route = {.frame = source->frame, .tally = &tally};
    struct stream *stream =
        stream_create(source, &route, (struct share){0, 1}, (struct share){0, 1});
    REQUIRE(stream_make_copies(stream, 0, copies, &stream->copies));
    struct engine engine = {0};
    engine_init(&engine, NO_LIMIT);
    engine_attach(&engine, stream, 0, NEVER);
    nanos latest = 0;
    for (int take = 0; take < TAKES && engine_next(&engine) < NEVER; take++) {
        struct packet packets[8];
        struct demand demand = {.due_by = NEVER - 1, .draw_before = NEVER};
        size_t count = engine_take(&engine, &demand, packets, LENGTH(packets));
        for (size_t i = 0; i < count; latest = packets[i++].time) {
            REQUIRE(packets[i].time >= latest && packets[i].copy < copies);
            if (source->output_count && strcmp(source->outputs[0]->kind->name, "pcap") == 0)
                require_right_frame(&packets[i]);
        }
    }
    engine_free(&engine);
    stream_free(stream);
}

void fuzz_scenario(struct bytes input)
{
    char path[32];
    int fd = file_of(input);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    struct error error;
    struct document document;
    bool is_json = document_load(&document, path, &error);
    close(fd);
    if (!is_json) {
        require_clear_error(&error);
        return;
    }
    struct scenario_context context = confined_context();
    struct scenario scenario;
    if (!scenario_read(document.root, &context, &scenario, &error)) {
        document_explain(&document, &error);
        require_clear_error(&error);
    }
    /* First, so that ASan sees a plan that borrows from the document. */
    document_free(&document);
    for (size_t i = 0; i < scenario.source_count; i++) {
        struct source *source = scenario.sources[i];
        struct load load = source_first_load(source);
        REQUIRE(isfinite(source_packet_rate(source, load)) &&
                source_packet_rate(source, load) >= 0);
        if (!source->client && source_memory(source, load.copies) < MOST_COPY_BYTES)
            draw_packets(source, (uint32_t)load.copies);
    }
    scenario_free(&scenario);
}
