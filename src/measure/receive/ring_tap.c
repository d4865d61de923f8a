/* The frames that reach an interface, through a ring that is shared with the kernel. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <net/if_arp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "measure/receive/arrivals.h"
#include "net/host/netlink.h"
#include "util/clock.h"

#define BLOCK_BYTES ((size_t)256 << 10)
#define MOST_BLOCKS 256
#define FEWEST_BLOCKS 16
#define BLOCK_MILLISECONDS 4

struct ring_tap {
    struct tap tap;
    struct arrivals *arrivals;
    uint8_t *ring;
    uint32_t blocks, next_block;
};

static struct arrived_frame frame_of(const struct ring_tap *own, const struct tpacket3_hdr *header,
                                     nanos card_offset)
{
    struct arrived_frame frame = {
        (const uint8_t *)header + header->tp_mac, header->tp_snaplen, header->tp_len,
        .is_timed_by_card = header->tp_status & TP_STATUS_TS_RAW_HARDWARE};
    nanos timestamp = header->tp_sec * SECOND + header->tp_nsec;
    frame.time = frame.is_timed_by_card
                     ? arrival_clock_hardware(&own->tap.clock, timestamp, card_offset)
                     : arrival_clock_software(&own->tap.clock, timestamp);
    uint32_t type =
        header->tp_status & TP_STATUS_VLAN_TPID_VALID ? header->hv1.tp_vlan_tpid : TYPE_VLAN;
    if (header->tp_status & TP_STATUS_VLAN_VALID)
        frame.stripped_tag = type << 16 | header->hv1.tp_vlan_tci;
    return frame;
}

/*
 * Puts an Ethernet header in front of a bare IP packet, in place of any tunnel's. The kernel always
 * leaves 16 bytes there.
 */
static void add_ethernet_header(struct arrived_frame *frame, struct tpacket3_hdr *header,
                                uint16_t type)
{
    uint32_t link_bytes = (uint32_t)(header->tp_net - header->tp_mac);
    if (link_bytes > frame->length)
        return;
    uint8_t *start = (uint8_t *)header + header->tp_net - ETHERNET_BYTES;
    memset(start, 0, 2 * MAC_BYTES);
    put16(start + 2 * MAC_BYTES, type);
    frame->bytes = start;
    frame->length += ETHERNET_BYTES - link_bytes;
    frame->size += ETHERNET_BYTES - link_bytes;
}

static void take_block(struct ring_tap *own, struct tpacket_block_desc *block)
{
    tap_borrow_meter(&own->tap);
    nanos card_offset = hardware_clock_offset(&own->arrivals->card_clock);
    tap_give_back_meter(&own->tap);
    struct arrived_frame frames[ARRIVAL_BATCH];
    size_t count = 0;
    uint8_t *at = (uint8_t *)block + block->hdr.bh1.offset_to_first_pkt;
    for (uint32_t left = block->hdr.bh1.num_pkts; left > 0; left--) {
        struct tpacket3_hdr *header = (struct tpacket3_hdr *)at;
        const struct sockaddr_ll *from = (const struct sockaddr_ll *)(at + sizeof *header);
        frames[count] = frame_of(own, header, card_offset);
        frames[count].is_for_port = from->sll_pkttype == PACKET_HOST;
        if (UNLIKELY(from->sll_hatype != ARPHRD_ETHER) && link_type_is_raw_ip(from->sll_hatype))
            add_ethernet_header(&frames[count], header, be16toh(from->sll_protocol));
        count += from->sll_pkttype != PACKET_OUTGOING;
        if (count == ARRIVAL_BATCH || left == 1) {
            arrivals_take(own->arrivals, &own->tap, frames, count);
            count = 0;
        }
        at += header->tp_next_offset;
    }
}

static bool take(struct tap *tap)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    struct tpacket_block_desc *block =
        (struct tpacket_block_desc *)(own->ring + own->next_block * BLOCK_BYTES);
    nanos before = clock_monotonic();
    bool is_ready =
        __atomic_load_n(&block->hdr.bh1.block_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER;
    arrival_clock_update(&tap->clock, clock_monotonic(), clock_wall_offset());
    if (is_ready) {
        take_block(own, block);
        __atomic_store_n(&block->hdr.bh1.block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        own->next_block = (own->next_block + 1) % own->blocks;
    } else {
        arrival_clock_drained(&tap->clock, before);
        /* A link that went down leaves an error, which would keep poll() from sleeping. */
        getsockopt(tap->fd, SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
    }
    struct tpacket_stats_v3 since_last = {0};
    if (getsockopt(tap->fd, SOL_PACKET, PACKET_STATISTICS, &since_last,
                   &(socklen_t){sizeof since_last}) == 0 &&
        since_last.tp_drops > 0) {
        tap_borrow_meter(tap)->capture_drops += since_last.tp_drops;
        tap_give_back_meter(tap);
    }
    return is_ready;
}

static void release(struct tap *tap)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    hardware_clock_close(&own->arrivals->card_clock, tap->fd);
    munmap(own->ring, own->blocks * BLOCK_BYTES);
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

/*
 * Goes by the stamp, so that a flow stays on one ring whatever its headers do. A fanout group could
 * do that too, but its sockets cannot be bound again to an interface that has been made anew.
 */
static bool keep_own_share(int fd, unsigned position, unsigned count)
{
    struct sock_filter program[] = {
        /* Only one fragment has the stamp, so all go to the first ring, where they stay together.
         */
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PROTOCOL)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV4, 0, 2),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, (uint32_t)(SKF_NET_OFF + 6)),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, 0x3fff, 8, 3), /* more fragments, or an offset */
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, TYPE_IPV6, 0, 2),
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, (uint32_t)(SKF_NET_OFF + 6)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, IPPROTO_FRAGMENT, 5, 0),

        BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
        BPF_STMT(BPF_ALU | BPF_SUB | BPF_K, STAMP_BYTES),
        BPF_STMT(BPF_MISC | BPF_TAX, 0),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, 8),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, STAMP_VERSION, 2, 0),
        BPF_STMT(BPF_LD | BPF_IMM, 0), /* a fragment, or a frame with no stamp */
        BPF_STMT(BPF_JMP | BPF_JA, 6),
        BPF_STMT(BPF_LD | BPF_W | BPF_IND, 0), /* the source */
        BPF_STMT(BPF_ALU | BPF_RSH | BPF_K, 8),
        BPF_STMT(BPF_ST, 0),
        BPF_STMT(BPF_LD | BPF_W | BPF_IND, 8), /* the copy */
        BPF_STMT(BPF_LDX | BPF_MEM, 0),
        BPF_STMT(BPF_ALU | BPF_ADD | BPF_X, 0),
        BPF_STMT(BPF_ALU | BPF_MOD | BPF_K, count),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, position, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {LENGTH(program), program};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) == 0;
}

static bool set_up(struct ring_tap *own, unsigned position, unsigned count)
{
    int fd = own->tap.fd;
    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_VERSION, &(int){TPACKET_V3}, sizeof(int)) < 0 ||
        (count > 1 && !keep_own_share(fd, position, count)) || !make_ring(own))
        return false;
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    /* This makes the kernel stamp a packet as it arrives, and not when it reaches the ring. */
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    own->ring = mmap(NULL, own->blocks * BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return own->ring != MAP_FAILED;
}

struct tap *ring_tap_open(struct arrivals *arrivals, const char *interface, unsigned position,
                          unsigned count, struct error *error)
{
    struct ring_tap *own = must_allocate(1, sizeof *own);
    own->tap = (struct tap){
        .fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0), .take = take, .release = release};
    own->arrivals = arrivals;
    if (set_up(own, position, count))
        return &own->tap;
    if (errno == EPERM)
        error_set(error, STATUS_FAILED,
                  "receiving on %s needs the CAP_NET_RAW capability; run as root, or use `freshet "
                  "recv --listen ADDR:PORT`",
                  interface);
    else
        error_set(error, STATUS_FAILED, "cannot receive on %s: %s", interface, strerror(errno));
    if (own->tap.fd >= 0)
        close(own->tap.fd);
    free(own);
    return NULL;
}
