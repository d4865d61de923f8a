/* Opens and closes ports, and follows their links. */
#include "dpdk/port.h"

#include <rte_errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TRANSMIT_DESCRIPTORS 1024
#define RECEIVE_DESCRIPTORS 4096
#define THREAD_CACHE 256
#define MEMIF_BUFFER_BYTES 2048

/* A thread's cache may hold half as many again, and a burst is in its hands. */
#define BUFFERS_PER_THREAD (THREAD_CACHE * 3 / 2 + 2 * DPDK_BURST)

static struct dpdk_port *ports;

static bool check(int result, const char *step)
{
    return result == 0 || complain("cannot %s: %s", step, rte_strerror(abs(result)));
}

static struct rte_mempool *make_pool(const struct dpdk_port *port, const char *use, unsigned count,
                                     unsigned room)
{
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "%s%u", use, port->id);
    struct rte_mempool *pool = rte_pktmbuf_pool_create(name, count, THREAD_CACHE, 0,
                                                       (uint16_t)(RTE_PKTMBUF_HEADROOM + room),
                                                       rte_eth_dev_socket_id(port->id));
    if (!pool)
        complain("no memory for %u buffers", count);
    return pool;
}

static struct queue *make_queues(unsigned count)
{
    struct queue *queues = aligned_alloc(RTE_CACHE_LINE_SIZE, count * sizeof *queues);
    for (unsigned i = 0; queues && i < count; i++)
        queues[i] = (struct queue){0};
    return queues;
}

/* The driver overruns a ring that is nearly full with a frame of several buffers. */
static uint32_t memif_mtu(const char *device)
{
    const char *option = strstr(device, ",bsize=");
    long bytes = option ? strtol(option + strlen(",bsize="), NULL, 10) : MEMIF_BUFFER_BYTES;
    return (uint32_t)RTE_MIN(RTE_MAX(bytes - RTE_ETHER_HDR_LEN - RTE_VLAN_HLEN, 1L),
                             (long)DPDK_JUMBO_MTU);
}

static bool configure(struct dpdk_port *port, const struct rte_eth_dev_info *card)
{
    struct dpdk_port_facts *facts = &port->facts;
    uint64_t hashes =
        card->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP);
    struct rte_eth_conf wanted = {0};
    if (facts->receive_queues > 1 && hashes) {
        wanted.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        wanted.rx_adv_conf.rss_conf.rss_hf = hashes;
    }
    uint16_t mtu = (uint16_t)RTE_MIN(card->max_mtu, DPDK_JUMBO_MTU);
    /* Mellanox's cards keep the MTU of their kernel interface, and are slower for a larger one. */
    bool is_kernels = strstr(card->driver_name, "mlx5") && rte_eth_dev_get_mtu(port->id, &mtu) == 0;
    struct rte_eth_conf jumbo = wanted;
    jumbo.rxmode.mtu = (uint16_t)RTE_MIN(mtu, DPDK_JUMBO_MTU);
    jumbo.rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER;
    uint16_t transmit = (uint16_t)facts->transmit_queues;
    uint16_t receive = (uint16_t)facts->receive_queues;
    bool is_jumbo = mtu > RTE_ETHER_MTU && card->rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER &&
                    rte_eth_dev_configure(port->id, receive, transmit, &jumbo) == 0;
    int refusal = is_jumbo && !is_kernels ? rte_eth_dev_set_mtu(port->id, mtu) : 0;
    is_jumbo = is_jumbo && (refusal == 0 || refusal == -ENOTSUP);
    facts->mtu = is_jumbo ? jumbo.rxmode.mtu : RTE_ETHER_MTU;
    return is_jumbo ||
           check(rte_eth_dev_configure(port->id, receive, transmit, &wanted), "configure it");
}

static bool set_up_queues(struct dpdk_port *port, unsigned threads)
{
    const struct dpdk_port_facts *facts = &port->facts;
    uint16_t transmit = TRANSMIT_DESCRIPTORS;
    uint16_t receive = RECEIVE_DESCRIPTORS;
    if (!check(rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &receive, &transmit), "size its queues"))
        return false;
    unsigned cached = (threads + 2) * BUFFERS_PER_THREAD;
    unsigned outgoing = facts->transmit_queues * transmit + cached;
    port->small = make_pool(port, "small", outgoing, RTE_MBUF_DEFAULT_DATAROOM);
    port->jumbo =
        make_pool(port, "jumbo", outgoing, MOST_HEADER_BYTES + DPDK_JUMBO_MTU + DPDK_SLACK);
    port->incoming = make_pool(port, "incoming",
                               (facts->receive_queues + 1) * (receive + 2U * BUFFERS_PER_THREAD),
                               RTE_MBUF_DEFAULT_DATAROOM);
    port->transmit = make_queues(facts->transmit_queues);
    port->receive = make_queues(facts->receive_queues);
    bool is_ready = port->small && port->jumbo && port->incoming && port->transmit && port->receive;
    unsigned socket = (unsigned)rte_eth_dev_socket_id(port->id);
    for (uint16_t i = 0; is_ready && i < facts->transmit_queues; i++)
        is_ready = check(rte_eth_tx_queue_setup(port->id, i, transmit, socket, NULL),
                         "set up a transmit queue");
    for (uint16_t i = 0; is_ready && i < facts->receive_queues; i++)
        is_ready = check(rte_eth_rx_queue_setup(port->id, i, receive, socket, NULL, port->incoming),
                         "set up a receive queue");
    return is_ready;
}

static bool set_up(struct dpdk_port *port, const char *device, unsigned transmit_queues,
                   unsigned receive_queues)
{
    struct rte_eth_dev_info card;
    struct rte_ether_addr mac;
    if (!check(rte_eth_dev_info_get(port->id, &card), "ask what it can do") ||
        !check(rte_eth_macaddr_get(port->id, &mac), "read its address"))
        return false;
    /* This driver offers two queues on every card, but most lose what is sent on the second. */
    if (strcmp(card.driver_name, "net_e1000_em") == 0)
        card.max_tx_queues = card.max_rx_queues = 1;
    port->is_memif = strcmp(card.driver_name, "net_memif") == 0;
    port->facts = (struct dpdk_port_facts){
        .transmit_queues = RTE_MIN(transmit_queues, (unsigned)card.max_tx_queues),
        .receive_queues = RTE_MIN(receive_queues, (unsigned)card.max_rx_queues),
        .driver = card.driver_name};
    memcpy(port->facts.mac, mac.addr_bytes, sizeof port->facts.mac);
    if (!configure(port, &card) || !set_up_queues(port, transmit_queues))
        return false;
    if (port->is_memif)
        port->facts.mtu = memif_mtu(device);
    if (strcmp(card.driver_name, "net_af_packet") == 0)
        port->facts.filled_queues = card.max_rx_queues;
    int started = rte_eth_dev_start(port->id);
    if (!port->is_memif && !check(started, "start it")) /* a memif's peer may come later */
        return false;
    /* A device need not address test traffic to this port. Where these fail, it must. */
    rte_eth_promiscuous_enable(port->id);
    rte_eth_allmulticast_enable(port->id);
    if (port->is_memif)
        memif_guard(port);
    else
        port->is_usable = true;
    return true;
}

static void close_port(struct dpdk_port *port)
{
    port->is_usable = false;
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
    for (unsigned i = 0; port->receive && i < port->facts.receive_queues; i++)
        free(port->receive[i].joined);
    free(port->transmit);
    free(port->receive);
    free(port);
}

struct dpdk_port *port_open(const char *name, const char *device, unsigned transmit_queues,
                            unsigned receive_queues, struct dpdk_port_facts *facts)
{
    uint16_t id;
    if (rte_eth_dev_get_port_by_name(name, &id) != 0 &&
        (rte_dev_probe(device) != 0 || rte_eth_dev_get_port_by_name(name, &id) != 0))
        return NULL;
    struct dpdk_port *port = calloc(1, sizeof *port);
    if (!port)
        return NULL;
    port->id = id;
    port->is_memif_client = !strstr(device, "role=server");
    if (!set_up(port, device, transmit_queues, receive_queues)) {
        struct rte_mempool *pools[] = {port->small, port->jumbo, port->incoming};
        close_port(port);
        for (size_t i = 0; i < RTE_DIM(pools); i++) /* whose names the next port may need */
            rte_mempool_free(pools[i]);
        return NULL;
    }
    *facts = port->facts;
    port->next = ports;
    return ports = port;
}

void ports_close(bool memifs)
{
    for (struct dpdk_port **link = &ports; *link;) {
        struct dpdk_port *port = *link;
        if (port->is_memif == memifs) {
            *link = port->next;
            close_port(port);
        } else {
            link = &port->next;
        }
    }
}

struct dpdk_link port_watch(struct dpdk_port *port)
{
    struct rte_eth_link link = {0};
    rte_eth_link_get_nowait(port->id, &link);
    bool is_known = link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN;
    return (struct dpdk_link){link.link_status && port->is_usable,
                              is_known ? 1e6 * link.link_speed : 0};
}

bool port_count_drops(struct dpdk_port *port, uint64_t *drops)
{
    static const char *const without_counter[] = {"net_virtio", "net_ixgbe_vf", "net_e1000_igb_vf",
                                                  "net_af_packet", "net_tap"};
    for (size_t i = 0; i < RTE_DIM(without_counter); i++)
        if (strncmp(port->facts.driver, without_counter[i], strlen(without_counter[i])) == 0)
            return false;
    /* A memif drops nothing: its sender finds the ring full. */
    struct rte_eth_stats counters = {0};
    if (!port->is_memif && rte_eth_stats_get(port->id, &counters) != 0)
        return false;
    uint64_t id;
    uint64_t discarded = 0; /* before they reach a queue of a Mellanox card */
    if (strstr(port->facts.driver, "mlx5") &&
        rte_eth_xstats_get_id_by_name(port->id, "rx_phy_discard_packets", &id) == 0)
        rte_eth_xstats_get_by_id(port->id, &id, &discarded, 1);
    *drops = counters.imissed + discarded;
    return true;
}
