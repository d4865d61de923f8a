/*
 * All that Freshet asks of DPDK. src/dpdk implements it, as a module that is loaded only when a
 * port names a DPDK device, so that the programs need none of DPDK's libraries.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DPDK_MODULE_FILE "freshet-dpdk.so"
#define DPDK_MODULE_SYMBOL "freshet_dpdk_1"

#define DPDK_BURST 64
#define DPDK_JUMBO_MTU 9000

/* A buffer has this much room past its frame. */
#define DPDK_SLACK 128

struct dpdk_port;

struct dpdk_port_facts {
    uint8_t mac[6];
    uint32_t mtu;
    unsigned transmit_queues, receive_queues; /* no more than were asked for */
    unsigned filled_queues; /* where the driver fills so many, whether they are read or not */
    const char *driver;
};

struct dpdk_link {
    bool has_carrier;
    double speed; /* bits a second, or 0 */
};

struct dpdk_frame {
    const uint8_t *bytes;
    uint32_t size;
};

typedef void dpdk_writer(void *context, uint8_t *const *buffers, size_t count);

struct dpdk_module {
    /* It pins the calling thread. */
    bool (*start)(int count, char **arguments);
    void (*stop)(void); /* closes every port, just before the process ends */

    /* What DPDK last complained of, after a failure. */
    const char *(*complaint)(void);

    /* `name` is `device` without its options. NULL after a failure. */
    struct dpdk_port *(*open)(const char *name, const char *device, unsigned transmit_queues,
                              unsigned receive_queues, struct dpdk_port_facts *facts);

    /* For one thread, many times a second. It also calls a peer that has been away. */
    struct dpdk_link (*watch)(struct dpdk_port *port);

    /* The frames that the card has dropped on their way in. */
    bool (*count_drops)(struct dpdk_port *port, uint64_t *drops);

    /* From any thread: has up to DPDK_BURST frames written, and returns how many the queue took. */
    size_t (*send)(struct dpdk_port *port, unsigned queue, const uint32_t *sizes, size_t count,
                   dpdk_writer *write, void *context);

    /* One thread at a time for a queue. Up to DPDK_BURST frames, which last until its next call. */
    size_t (*receive)(struct dpdk_port *port, unsigned queue, struct dpdk_frame *frames);
};
