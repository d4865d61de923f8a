#include "runtime/fragmenter.h"

#include <stdalign.h>
#include <stdlib.h>

#include "traffic/replay/segment.h"

#define MOST_HELD 64

/* For the largest frame, and for one more as a fragment's headers repeat. */
#define STORE_BYTES (2 * (size_t)FRAME_ROOM)

struct fragmenter {
    struct segmenter segmenter;
    fragment_sender *send;
    void *context;

    const struct packet *packet;
    struct route uncounted, counted; /* the second is for the last fragment */
    uint8_t refusal;                 /* of any fragment so far */

    size_t count, stored;
    struct packet held[MOST_HELD];
    alignas(struct recorded) uint8_t store[STORE_BYTES];
    uint8_t whole[FRAME_ROOM];
};

static void send_held(struct fragmenter *fragmenter)
{
    fragmenter->send(fragmenter->context, fragmenter->held, fragmenter->count);
    for (size_t i = 0; i < fragmenter->count && !fragmenter->refusal; i++)
        fragmenter->refusal = fragmenter->held[i].refusal;
    fragmenter->count = fragmenter->stored = 0;
}

static void hold(void *context, const struct ethernet_frame *piece)
{
    struct fragmenter *fragmenter = context;
    size_t bytes = (sizeof(struct recorded) + piece->length + alignof(struct recorded) - 1) &
                   ~(alignof(struct recorded) - 1);
    if (fragmenter->count == MOST_HELD || fragmenter->stored + bytes > STORE_BYTES)
        send_held(fragmenter);
    struct recorded *recorded = (struct recorded *)(fragmenter->store + fragmenter->stored);
    *recorded = (struct recorded){.length = piece->length, .size = piece->length};
    memcpy(recorded + 1, piece->bytes, piece->length);
    fragmenter->stored += bytes;
    fragmenter->held[fragmenter->count++] = (struct packet){.route = &fragmenter->uncounted,
                                                            .recorded = recorded,
                                                            .time = fragmenter->packet->time,
                                                            .copy = fragmenter->packet->copy,
                                                            .size = piece->length};
}

struct fragmenter *fragmenter_create(void)
{
    struct fragmenter *fragmenter = must_allocate(1, sizeof *fragmenter);
    fragmenter->segmenter.emit = hold;
    fragmenter->segmenter.context = fragmenter;
    return fragmenter;
}

void fragmenter_free(struct fragmenter *fragmenter)
{
    free(fragmenter);
}

/* The last fragment has counted for the source, so that a port which loses it can take it back. */
static void count_whole(const struct fragmenter *fragmenter, const struct packet *last)
{
    struct tally *tally = fragmenter->counted.tally;
    if (!tally || last->refusal)
        return;
    counter_add(&tally->bytes, fragmenter->packet->size - last->size);
    if (fragmenter->refusal) {
        tally_recall(tally, fragmenter->packet->size);
        tally_note_refusal(tally, fragmenter->refusal, 1);
    }
}

bool fragmenter_send(struct fragmenter *fragmenter, const struct packet *packet, nanos sent,
                     fragment_sender *send, void *context)
{
    const struct frame *frame = &packet->route->frame;
    fragmenter->send = send;
    fragmenter->context = context;
    fragmenter->packet = packet;
    fragmenter->refusal = REFUSAL_NONE;
    fragmenter->counted = *packet->route;
    fragmenter->counted.frame.has_dst_mac = false; /* the fragments have theirs */
    fragmenter->uncounted = fragmenter->counted;
    fragmenter->uncounted.tally = NULL;

    struct layers layers;
    frame_write(frame, packet, sent, fragmenter->whole);
    dissect_frame(fragmenter->whole, packet->size, packet->size, &layers);
    /* Copies share their addresses, so their ids interleave. */
    fragmenter->segmenter.next_id =
        frame->identity + packet->copy + (uint32_t)packet->sequence * frame->fragment_id_step;
    if (!layers.version || layers.end != packet->size ||
        !segment_into_fragments(&fragmenter->segmenter, fragmenter->whole, &layers,
                                frame_largest_within(frame, frame->fragment_mtu)))
        return false;
    struct packet *last = &fragmenter->held[fragmenter->count - 1];
    last->route = &fragmenter->counted;
    send_held(fragmenter);
    count_whole(fragmenter, last);
    return true;
}
