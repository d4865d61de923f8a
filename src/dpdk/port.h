/* A DPDK port and its queues, inside the module. */
#pragma once

#include <rte_ethdev.h>
#include <stdatomic.h>
#include <unistd.h>

#include "net/dpdk/module.h"

/* Ethernet's header and eight tags. */
#define MOST_HEADER_BYTES 46

struct queue {
    /* Held during a burst, since threads may share a queue, and a memif's rings may vanish. */
    _Alignas(RTE_CACHE_LINE_SIZE) atomic_bool is_locked;
    struct rte_mbuf *held[DPDK_BURST]; /* the frames that were last received */
    uint16_t held_count;
    uint8_t *joined; /* room for those of them that came in pieces */
};

static inline bool queue_try_lock(struct queue *queue)
{
    return !atomic_exchange_explicit(&queue->is_locked, true, memory_order_acquire);
}

static inline void queue_lock(struct queue *queue)
{
    for (unsigned tries = 1; !queue_try_lock(queue); tries++)
        if (tries % 1024 == 0) /* its holder may need this core */
            usleep(1);
}

/* Unlike a mutex, this does not wait for the burst's writes to reach the other core or the card. */
static inline void queue_unlock(struct queue *queue)
{
    atomic_store_explicit(&queue->is_locked, false, memory_order_release);
}

struct dpdk_port {
    struct dpdk_port *next;
    uint16_t id;
    struct dpdk_port_facts facts;
    struct rte_mempool *small, *jumbo, *incoming;
    struct queue *transmit, *receive;
    bool is_memif, is_memif_client;
    _Atomic bool is_usable;
    uint64_t retry_at; /* in DPDK's timer cycles */
};

struct dpdk_port *port_open(const char *name, const char *device, unsigned transmit_queues,
                            unsigned receive_queues, struct dpdk_port_facts *facts);
struct dpdk_link port_watch(struct dpdk_port *port);
bool port_count_drops(struct dpdk_port *port, uint64_t *drops);

/* Closes the memifs, or else all the others. */
void ports_close(bool memifs);

size_t port_send(struct dpdk_port *port, unsigned queue, const uint32_t *sizes, size_t count,
                 dpdk_writer *write, void *context);
size_t port_receive(struct dpdk_port *port, unsigned number, struct dpdk_frame *frames);

/* Keeps DPDK from unmapping the rings of this port in the middle of a burst. */
void memif_guard(struct dpdk_port *port);

/* Has that thread close the memifs, unless it is stuck in a call to a frozen server. */
void memif_close_ports(void);

/* Keeps the text for the module's `complaint`. It is always false. */
bool complain(const char *format, ...) __attribute__((format(printf, 1, 2)));
