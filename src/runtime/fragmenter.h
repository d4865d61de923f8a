/* Turns a packet that is over its source's MTU into IP fragments, each a packet for one port. */
#pragma once

#include "io/output.h"

struct fragmenter;

/* It sets each one's `refusal`. */
typedef void fragment_sender(void *context, struct packet *fragments, size_t count);

/* A socket leaves it to the kernel, and a table has no frames. */
static inline bool packet_needs_fragments(const struct packet *packet)
{
    const struct frame *frame = &packet->route->frame;
    const struct output_kind *kind = packet->route->port->output->spec->kind;
    return frame->fragment_mtu && packet->size > frame_largest_within(frame, frame->fragment_mtu) &&
           kind->is_framed && !kind->packet_keys;
}

struct fragmenter *fragmenter_create(void);
void fragmenter_free(struct fragmenter *fragmenter);

/*
 * The port counts the fragments. The source counts the one packet, as a receiver does, and as
 * dropped if any of them was. `sent` goes in its stamp. False where it cannot be split.
 */
bool fragmenter_send(struct fragmenter *fragmenter, const struct packet *packet, nanos sent,
                     fragment_sender *send, void *context);
