/* The frames that reach a port, kept in memory as a capture file, with their FCS. */
#pragma once

#include <event2/buffer.h>
#include <pthread.h>

#include "control/otg/config.h"
#include "measure/receive/arrivals.h"

struct port_capture {
    struct capture_settings settings;
    atomic_bool is_running;

    pthread_mutex_t lock; /* guards the rest */
    struct evbuffer *records;
    uint64_t left_out; /* for want of room */
};

void port_capture_open(struct port_capture *capture, struct capture_settings settings);
void port_capture_close(struct port_capture *capture);

/* It forgets what it held. */
void port_capture_start(struct port_capture *capture);

/* Gives the number of frames that it had no room for. */
uint64_t port_capture_stop(struct port_capture *capture);

/* For the threads that receive. */
void port_capture_add(struct port_capture *capture, const struct arrived_frame *frames,
                      size_t count);

/* The whole file, as it stands. */
void port_capture_write(struct port_capture *capture, struct evbuffer *out);

/* As it was on the wire: with its VLAN tag and its FCS. */
static inline uint32_t wire_size(const struct arrived_frame *frame)
{
    return frame->size + (frame->stripped_tag ? VLAN_BYTES : 0) + FCS_BYTES;
}
