/*
 * What a series of runs on the same interfaces keeps open. Opening a port can reset its card, and a
 * device goes on asking for our addresses between the runs. `kept` may be NULL, for no series.
 */
#pragma once

#include "io/output.h"
#include "measure/receive/receiver.h"

/* Zeroed, it holds nothing. */
struct kept_ports {
    struct receiver *receiver;
    struct kept_output {
        struct output_spec *spec;
        struct output *output;
    } outputs[LIMIT_OUTPUTS];
    size_t output_count;
};

/* These give NULL where nothing of the kind is kept. What they give counts from 0. */
struct receiver *kept_ports_take_receiver(struct kept_ports *kept);
struct output *kept_ports_take_output(struct kept_ports *kept, const struct output_spec *spec);

/* These close what they cannot keep. */
void kept_ports_put_receiver(struct kept_ports *kept, struct receiver *receiver);
void kept_ports_put_output(struct kept_ports *kept, struct output *output,
                           struct output_spec *spec);

/* Not for NULL. */
void kept_ports_close(struct kept_ports *kept);
