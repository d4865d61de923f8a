/* Sends and receives. */
#include <pthread.h>
#include <rte_lcore.h>
#include <stdlib.h>

#include "dpdk/port.h"

#define SMALL_FRAME_BYTES (RTE_MBUF_DEFAULT_DATAROOM - DPDK_SLACK)
#define MOST_JOINED_BYTES 16384

static pthread_key_t registration;

static void unregister(__rte_unused void *unused)
{
    rte_thread_unregister();
}

__attribute__((constructor)) static void create_key(void)
{
    pthread_key_create(&registration, unregister);
}

/* Only a thread that DPDK knows has a cache of buffers. One that it refuses is merely slower. */
static inline void register_thread(void)
{
    static _Thread_local bool has_tried;
    if (likely(has_tried))
        return;
    has_tried = true;
    if (rte_lcore_id() == LCORE_ID_ANY && rte_thread_register() == 0)
        pthread_setspecific(registration, &registration);
}

/* Returns how many it has room for. These pools only ever send, so little needs resetting. */
static size_t allocate(const struct dpdk_port *port, const uint32_t *sizes, size_t count,
                       struct rte_mbuf **buffers)
{
    uint32_t largest = 0;
    for (size_t i = 0; i < count; i++)
        largest = RTE_MAX(largest, sizes[i]);
    if (largest <= SMALL_FRAME_BYTES)
        return rte_mempool_get_bulk(port->small, (void **)buffers, (unsigned)count) == 0 ? count
                                                                                         : 0;
    for (size_t i = 0; i < count; i++) {
        buffers[i] = rte_mbuf_raw_alloc(sizes[i] <= SMALL_FRAME_BYTES ? port->small : port->jumbo);
        if (!buffers[i])
            return i;
    }
    return count;
}

size_t port_send(struct dpdk_port *port, unsigned queue, const uint32_t *sizes, size_t count,
                 dpdk_writer *write, void *context)
{
    struct rte_mbuf *buffers[DPDK_BURST];
    uint8_t *frames[DPDK_BURST];
    register_thread();
    count = allocate(port, sizes, count, buffers);
    for (size_t i = 0; i < count; i++) {
        struct rte_mbuf *buffer = buffers[i];
        uint32_t size = sizes[i];
        frames[i] = (uint8_t *)buffer + sizeof *buffer + RTE_PKTMBUF_HEADROOM;
        buffer->data_off = RTE_PKTMBUF_HEADROOM;
        buffer->ol_flags = 0;
        buffer->pkt_len = size;
        buffer->data_len = (uint16_t)size;
    }
    write(context, frames, count);
    queue_lock(&port->transmit[queue]);
    size_t sent =
        port->is_usable ? rte_eth_tx_burst(port->id, (uint16_t)queue, buffers, (uint16_t)count) : 0;
    queue_unlock(&port->transmit[queue]);
    rte_pktmbuf_free_bulk(buffers + sent, (unsigned)(count - sent));
    return sent;
}

static struct dpdk_frame join(struct queue *queue, uint16_t position)
{
    const struct rte_mbuf *first = queue->held[position];
    if (!queue->joined)
        queue->joined = malloc((size_t)DPDK_BURST * MOST_JOINED_BYTES);
    if (!queue->joined || first->pkt_len > MOST_JOINED_BYTES)
        return (struct dpdk_frame){rte_pktmbuf_mtod(first, const uint8_t *), first->data_len};
    uint8_t *room = queue->joined + (size_t)position * MOST_JOINED_BYTES;
    return (struct dpdk_frame){rte_pktmbuf_read(first, 0, first->pkt_len, room), first->pkt_len};
}

size_t port_receive(struct dpdk_port *port, unsigned number, struct dpdk_frame *frames)
{
    struct queue *queue = &port->receive[number];
    register_thread();
    rte_pktmbuf_free_bulk(queue->held, queue->held_count);
    queue->held_count = 0;
    /* It does not wait for the lock, or a thread that spins here would keep its holder out. */
    if (!queue_try_lock(queue))
        return 0;
    if (port->is_usable)
        queue->held_count = rte_eth_rx_burst(port->id, (uint16_t)number, queue->held, DPDK_BURST);
    queue_unlock(queue);
    for (uint16_t i = 0; i < queue->held_count; i++) {
        const struct rte_mbuf *frame = queue->held[i];
        frames[i] =
            likely(frame->nb_segs == 1)
                ? (struct dpdk_frame){rte_pktmbuf_mtod(frame, const uint8_t *), frame->data_len}
                : join(queue, i);
    }
    return queue->held_count;
}
