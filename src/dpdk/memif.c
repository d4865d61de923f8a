/*
 * When a memif's peer leaves, DPDK's interrupt thread unmaps the rings at once, under any thread
 * that is using them. So that thread is kept inside an alarm's handler, and is let out now and then
 * with every memif's queues locked.
 */
#include <rte_alarm.h>
#include <rte_cycles.h>
#include <string.h>
#include <unistd.h>

#include "dpdk/port.h"

#define HELD_MICROSECONDS 50000
#define LET_OUT_MICROSECONDS 30
#define WAITING_MICROSECONDS 2000
#define ENDING_MICROSECONDS 1000000

/* Time for a handshake, before a client gives up on it and calls again. */
#define CALLS_A_SECOND 2

static struct dpdk_port *_Atomic guarded[RTE_MAX_ETHPORTS];
static _Atomic bool is_ending, has_ended = true;

static void for_each_lock(void (*operation)(struct queue *), const bool *is_chosen)
{
    for (size_t id = 0; id < RTE_MAX_ETHPORTS; id++) {
        struct dpdk_port *port = guarded[id];
        for (unsigned i = 0; is_chosen[id] && i < port->facts.transmit_queues; i++)
            operation(&port->transmit[i]);
        for (unsigned i = 0; is_chosen[id] && i < port->facts.receive_queues; i++)
            operation(&port->receive[i]);
    }
}

/* A client does not call its server again by itself. */
static void call_again(struct dpdk_port *port)
{
    if (!port->is_memif_client || rte_get_timer_cycles() < port->retry_at)
        return;
    rte_eth_dev_stop(port->id);
    rte_eth_dev_start(port->id);
    port->retry_at = rte_get_timer_cycles() + rte_get_timer_hz() / CALLS_A_SECOND;
}

static void on_alarm(__rte_unused void *argument)
{
    static bool is_locked[RTE_MAX_ETHPORTS];
    bool is_up[RTE_MAX_ETHPORTS] = {0};
    bool is_any_up = false;
    for (size_t id = 0; id < RTE_MAX_ETHPORTS; id++) {
        struct dpdk_port *port = guarded[id];
        struct rte_eth_link link = {0};
        if (!port)
            continue;
        rte_eth_link_get_nowait(port->id, &link);
        is_up[id] = link.link_status && !is_ending;
        port->is_usable = is_up[id];
        is_any_up |= is_up[id];
    }
    for_each_lock(queue_unlock, is_locked);
    memset(is_locked, 0, sizeof is_locked);
    if (is_ending) {
        ports_close(true);
        for (has_ended = true;;) /* since their handlers must never run again */
            pause();
    }
    bool is_any_down = false;
    for (size_t id = 0; id < RTE_MAX_ETHPORTS; id++) {
        is_any_down |= guarded[id] && !is_up[id];
        if (guarded[id] && !is_up[id])
            call_again(guarded[id]);
    }
    if (is_any_up) /* another's handshake takes many turns, so those are shorter */
        usleep(is_any_down ? 5 * WAITING_MICROSECONDS : HELD_MICROSECONDS);
    memcpy(is_locked, is_up, sizeof is_locked);
    for_each_lock(queue_lock, is_locked);
    rte_eal_alarm_set(is_any_up ? LET_OUT_MICROSECONDS : WAITING_MICROSECONDS, on_alarm, NULL);
}

void memif_guard(struct dpdk_port *port)
{
    port->retry_at = rte_get_timer_cycles() + rte_get_timer_hz() / CALLS_A_SECOND;
    guarded[port->id] = port;
    if (has_ended) {
        has_ended = false;
        rte_eal_alarm_set(1, on_alarm, NULL);
    }
}

void memif_close_ports(void)
{
    is_ending = true;
    for (int waited = 0; !has_ended && waited < ENDING_MICROSECONDS; waited += WAITING_MICROSECONDS)
        usleep(WAITING_MICROSECONDS);
}
