/* Every frame that reaches an interface, through a ring that is shared with the kernel. */
#include <errno.h>

#include <linux/if_packet.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "receive/hardware_clock.h"
#include "receive/tap.h"

#define BLOCK_BYTES ((size_t)256 << 10)
#define MOST_BLOCKS 256
#define FEWEST_BLOCKS 16
#define BLOCK_MILLISECONDS 4

struct ring_tap {
    struct tap tap;
    char interface[IF_NAMESIZE];
    uint8_t *ring;
    uint32_t blocks, next_block;
    struct hardware_clock clock;
};

static void take_block(struct ring_tap *own, const struct tpacket_block_desc *block,
                       struct meter *meter)
{
    nanos offset = own->tap.has_hardware_clock ? hardware_clock_offset(&own->clock) : 0;
    const uint8_t *at = (const uint8_t *)block + block->hdr.bh1.offset_to_first_pkt;
    for (uint32_t left = block->hdr.bh1.num_pkts; left > 0; left--) {
        const struct tpacket3_hdr *header = (const struct tpacket3_hdr *)at;
        const struct sockaddr_ll *from = (const struct sockaddr_ll *)(at + sizeof *header);
        nanos time = header->tp_sec * SECOND + header->tp_nsec +
                     (header->tp_status & TP_STATUS_TS_RAW_HARDWARE ? offset : 0);
        uint32_t stripped_tag = header->tp_status & TP_STATUS_VLAN_VALID ? VLAN_BYTES : 0;
        if (from->sll_pkttype != PACKET_OUTGOING)
            meter_add_frame(meter, at + header->tp_mac, header->tp_snaplen,
                            header->tp_len + stripped_tag, time);
        at += header->tp_next_offset;
    }
}

static bool take(struct tap *tap, struct meter *meter)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    struct tpacket_block_desc *block =
        (struct tpacket_block_desc *)(own->ring + own->next_block * BLOCK_BYTES);
    bool is_ready =
        __atomic_load_n(&block->hdr.bh1.block_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER;
    if (is_ready) {
        take_block(own, block, meter);
        __atomic_store_n(&block->hdr.bh1.block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        own->next_block = (own->next_block + 1) % own->blocks;
    } else { /* a link that went down leaves an error, which would keep poll() from sleeping */
        getsockopt(tap->fd, SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
    }
    struct tpacket_stats_v3 since_last = {0};
    if (getsockopt(tap->fd, SOL_PACKET, PACKET_STATISTICS, &since_last,
                   &(socklen_t){sizeof since_last}) == 0)
        meter->capture_drops += since_last.tp_drops;
    return is_ready;
}

static void close_tap(struct tap *tap)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    if (tap->has_hardware_clock)
        hardware_clock_close(&own->clock, tap->fd, own->interface);
    if (own->ring != MAP_FAILED)
        munmap(own->ring, own->blocks * BLOCK_BYTES);
    if (tap->fd >= 0)
        close(tap->fd);
    free(own);
}

static bool attach(struct tap *tap, const struct link *link)
{
    return tap_bind(tap, link, PACKET_MR_PROMISC);
}

/* The ring cannot be swapped out, so a small host may have room only for a shorter one. */
static bool make_ring(struct ring_tap *own)
{
    const uint32_t nominal_frame = 2048;
    for (own->blocks = MOST_BLOCKS;; own->blocks /= 2) {
        struct tpacket_req3 shape = {
            .tp_block_size = BLOCK_BYTES,
            .tp_block_nr = own->blocks,
            .tp_frame_size = nominal_frame,
            .tp_frame_nr = own->blocks * (uint32_t)(BLOCK_BYTES / nominal_frame),
            .tp_retire_blk_tov = BLOCK_MILLISECONDS,
        };
        if (setsockopt(own->tap.fd, SOL_PACKET, PACKET_RX_RING, &shape, sizeof shape) == 0)
            return true;
        if (errno != ENOMEM || own->blocks == FEWEST_BLOCKS)
            return false;
    }
}

static bool set_up(struct ring_tap *own, const struct link *link)
{
    int fd = own->tap.fd;
    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_VERSION, &(int){TPACKET_V3}, sizeof(int)) < 0 ||
        !make_ring(own))
        return false;
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    /* This makes the kernel stamp a packet as it arrives, and not when it reaches the ring. */
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    own->tap.has_hardware_clock = hardware_clock_open(&own->clock, fd, link->name);
    if (own->tap.has_hardware_clock)
        setsockopt(fd, SOL_PACKET, PACKET_TIMESTAMP, &(int){SOF_TIMESTAMPING_RAW_HARDWARE},
                   sizeof(int));
    own->ring = mmap(NULL, own->blocks * BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return own->ring != MAP_FAILED && attach(&own->tap, link);
}

struct tap *ring_tap_open(const struct link *link, struct error *error)
{
    struct ring_tap *own = must_allocate(1, sizeof *own);
    own->ring = MAP_FAILED;
    memcpy(own->interface, link->name, sizeof own->interface);
    own->tap = (struct tap){.fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0),
                            .take = take,
                            .close = close_tap,
                            .attach = attach};
    if (set_up(own, link))
        return &own->tap;
    if (errno == EPERM)
        error_set(error, STATUS_FAILED,
                  "receiving on %s needs the CAP_NET_RAW capability; run as root, or use `freshet "
                  "recv --listen ADDR:PORT`",
                  link->name);
    else
        error_set(error, STATUS_FAILED, "cannot receive on %s: %s", link->name, strerror(errno));
    close_tap(&own->tap);
    return NULL;
}
