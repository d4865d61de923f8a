#include "io/link/inbox.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "net/dpdk/device.h"
#include "net/host/packet_socket.h"
#include "net/packet/dissect.h"
#include "util/counter.h"
#include "util/limits.h"

#define RING_BYTES ((size_t)16 << 20)
#define BLOCK_BYTES ((size_t)128 << 10)
#define LEAST_SLOT_BYTES 2048
#define SLOT_HEADROOM 128
#define MERGED_QUEUE_BYTES (8 << 20)

_Static_assert(DPDK_BURST <= INBOX_BATCH, "a burst is read at once");

/* A ring of single frames, since the receiver's blocks are handed over only every few ms. */
struct inbox {
    int fd;
    uint8_t *ring;
    uint32_t slot_bytes, slots;
    uint32_t next, taken; /* the slots before `next` that are not yet given back */
    uint64_t drops;
    counter cut;

    struct dpdk_device *device; /* or NULL */
    bool has_claimed;
    struct inbox_share share;
    unsigned next_queue;

    /* For a frame that offload has left too large for a slot. */
    uint8_t merged[ETHERNET_BYTES + LIMIT_FRAME_BYTES];
};

/* Only a guess, for plain headers: the host passes on what belongs to another worker. */
static bool keep_own_share(int fd, struct inbox_share share)
{
    const uint32_t port = (uint32_t)SKF_NET_OFF + (share.by_source_port ? 0 : 2);
    struct sock_filter program[] = {
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PROTOCOL)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV4, 0, 2),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, port + IPV4_BYTES),
        BPF_STMT(BPF_JMP | BPF_JA, 2),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV6, 0, 1),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, port + IPV6_BYTES),
        BPF_STMT(BPF_ALU | BPF_MOD | BPF_K, share.workers),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, share.worker, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {LENGTH(program), program};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) == 0;
}

static bool make_ring(struct inbox *inbox, uint32_t mtu)
{
    int fd = inbox->fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    for (inbox->slot_bytes = LEAST_SLOT_BYTES;
         inbox->slot_bytes < mtu + SLOT_HEADROOM && inbox->slot_bytes < BLOCK_BYTES / 8;)
        inbox->slot_bytes *= 2;
    inbox->slots = (uint32_t)(RING_BYTES / inbox->slot_bytes);
    struct tpacket_req shape = {BLOCK_BYTES, RING_BYTES / BLOCK_BYTES, inbox->slot_bytes,
                                inbox->slots};
    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_VERSION, &(int){TPACKET_V2}, sizeof(int)) < 0 ||
        setsockopt(fd, SOL_PACKET, PACKET_COPY_THRESH, &(int){1}, sizeof(int)) < 0 ||
        (inbox->share.workers > 1 && !keep_own_share(fd, inbox->share)) ||
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &shape, sizeof shape) < 0)
        return false;
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){MERGED_QUEUE_BYTES}, sizeof(int)) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){MERGED_QUEUE_BYTES}, sizeof(int));
    void *ring = mmap(NULL, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    inbox->ring = ring == MAP_FAILED ? NULL : ring;
    return inbox->ring != NULL;
}

struct inbox *inbox_open(const char *interface, uint32_t mtu, struct inbox_share share,
                         struct error *error)
{
    struct inbox *inbox = must_allocate(1, sizeof *inbox);
    inbox->fd = -1;
    inbox->share = share;
    inbox->next_queue = share.worker;
    inbox->device = dpdk_find(interface);
    if (inbox->device || make_ring(inbox, mtu))
        return inbox;
    error_set(error, STATUS_FAILED, "cannot receive on %s: %s", interface, strerror(errno));
    inbox_close(inbox);
    return NULL;
}

void inbox_close(struct inbox *inbox)
{
    if (!inbox)
        return;
    if (inbox->has_claimed)
        dpdk_claim(inbox->device, false);
    if (inbox->ring)
        munmap(inbox->ring, RING_BYTES);
    if (inbox->fd >= 0)
        close(inbox->fd);
    free(inbox);
}

bool inbox_bind(struct inbox *inbox, const struct link *link)
{
    return inbox->device || packet_socket_is_bound(inbox->fd, link) ||
           packet_socket_bind(inbox->fd, link, PACKET_MR_PROMISC);
}

int inbox_fd(const struct inbox *inbox)
{
    return inbox->fd;
}

static struct tpacket2_hdr *slot_at(const struct inbox *inbox, uint32_t slot)
{
    return (struct tpacket2_hdr *)(inbox->ring +
                                   (size_t)(slot & (inbox->slots - 1)) * inbox->slot_bytes);
}

bool inbox_has_frames(const struct inbox *inbox)
{
    return inbox->ring &&
           __atomic_load_n(&slot_at(inbox, inbox->next)->tp_status, __ATOMIC_ACQUIRE) &
               TP_STATUS_USER;
}

static size_t read_device(struct inbox *inbox, struct incoming_frame *frames)
{
    struct dpdk_device *device = inbox->device;
    struct dpdk_frame burst[DPDK_BURST];
    if (inbox->share.worker >= device->facts.receive_queues)
        return 0;
    if (!inbox->has_claimed) /* until its worker runs, the device's own thread must hear ARP */
        dpdk_claim(device, inbox->has_claimed = true);
    size_t count = device->module->receive(device->port, inbox->next_queue, burst);
    inbox->next_queue += inbox->share.workers;
    if (inbox->next_queue >= device->facts.receive_queues)
        inbox->next_queue = inbox->share.worker;
    for (size_t i = 0; i < count; i++) {
        frames[i] = (struct incoming_frame){burst[i].bytes, .size = burst[i].size};
        if (burst[i].size < ETHERNET_BYTES || get16(burst[i].bytes + 2 * MAC_BYTES) != TYPE_IPV4)
            dpdk_pass_on(device, burst[i]);
    }
    return count;
}

/* Its size is 0 where it is of no use. */
static struct incoming_frame frame_in(struct inbox *inbox, struct tpacket2_hdr *slot)
{
    const struct sockaddr_ll *from = (const struct sockaddr_ll *)((uint8_t *)slot + sizeof *slot);
    uint8_t *bytes = (uint8_t *)slot + slot->tp_mac;
    uint32_t size = slot->tp_snaplen;
    if (slot->tp_status & TP_STATUS_COPY) {
        bytes = inbox->merged + ETHERNET_BYTES;
        ssize_t length = recv(inbox->fd, bytes, LIMIT_FRAME_BYTES, MSG_DONTWAIT);
        size = length > 0 ? (uint32_t)length : 0;
    }
    counter_add(&inbox->cut, size < slot->tp_len);
    if (size < slot->tp_len || from->sll_pkttype == PACKET_OUTGOING)
        return (struct incoming_frame){bytes, .size = 0};
    if (link_type_is_raw_ip(from->sll_hatype)) { /* the kernel always leaves 16 bytes there */
        uint32_t link_bytes = (uint32_t)(slot->tp_net - slot->tp_mac);
        bytes = memset(bytes + link_bytes - ETHERNET_BYTES, 0, 2 * MAC_BYTES);
        put16(bytes + 2 * MAC_BYTES, be16toh(from->sll_protocol));
        size += ETHERNET_BYTES - link_bytes;
    }
    uint32_t tag_type =
        slot->tp_status & TP_STATUS_VLAN_TPID_VALID ? slot->tp_vlan_tpid : TYPE_VLAN;
    return (struct incoming_frame){
        bytes, size,
        slot->tp_status & TP_STATUS_VLAN_VALID ? tag_type << 16 | slot->tp_vlan_tci : 0,
        slot->tp_status & (TP_STATUS_CSUMNOTREADY | TP_STATUS_CSUM_VALID)};
}

size_t inbox_read(struct inbox *inbox, struct incoming_frame frames[INBOX_BATCH])
{
    if (inbox->device)
        return read_device(inbox, frames);
    for (; inbox->taken > 0; inbox->taken--)
        __atomic_store_n(&slot_at(inbox, inbox->next - inbox->taken)->tp_status, TP_STATUS_KERNEL,
                         __ATOMIC_RELEASE);
    for (bool is_merged = false;
         inbox->taken < INBOX_BATCH && !is_merged && inbox_has_frames(inbox);) {
        struct tpacket2_hdr *slot = slot_at(inbox, inbox->next++);
        is_merged = slot->tp_status & TP_STATUS_COPY;
        frames[inbox->taken++] = frame_in(inbox, slot);
    }
    return inbox->taken;
}

uint64_t inbox_drops(struct inbox *inbox)
{
    struct tpacket_stats since_last = {0};
    if (inbox->fd < 0)
        return 0;
    /* A link that went down leaves an error, which would keep the worker from sleeping. */
    getsockopt(inbox->fd, SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
    getsockopt(inbox->fd, SOL_PACKET, PACKET_STATISTICS, &since_last,
               &(socklen_t){sizeof since_last});
    inbox->drops += since_last.tp_drops;
    return inbox->drops + counter_read(&inbox->cut);
}
