#include "measure/receive/ring_tap.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "net/packet/dissect.h"
#include "util/clock.h"

#define BLOCK_BYTES ((size_t)256 << 10)
#define MOST_BLOCKS 256
#define FEWEST_BLOCKS 16
#define BLOCK_MILLISECONDS 4

static nanos arrival_of(struct ring_tap *own, const struct tpacket3_hdr *header, nanos card_offset)
{
    nanos timestamp = header->tp_sec * SECOND + header->tp_nsec;
    if (!(header->tp_status & TP_STATUS_TS_RAW_HARDWARE))
        return arrival_clock_software(&own->tap.clock, timestamp);
    nanos time = arrival_clock_hardware(&own->tap.clock, timestamp, card_offset);
    own->counts.false_timestamps += time == NEVER;
    return time;
}

static void note_addresses(struct ring_tap *own, const struct tpacket3_hdr *header,
                           const uint8_t *frame, const struct layers *layers, bool is_first)
{
    int family = layers->version == 6 ? AF_INET6 : AF_INET;
    own->last.src = address_from_bytes(family, frame + layers->src_at);
    own->last.dst = address_from_bytes(family, frame + layers->dst_at);
    if (!is_first || layers->tags > 0)
        return;
    struct destination *first = &own->first_destination;
    *first =
        (struct destination){own->last.dst, .is_tagged = header->tp_status & TP_STATUS_VLAN_VALID};
    memcpy(first->mac.bytes, frame, MAC_BYTES);
    put16(first->tag,
          header->tp_status & TP_STATUS_VLAN_TPID_VALID ? header->hv1.tp_vlan_tpid : TYPE_VLAN);
    put16(first->tag + 2, header->hv1.tp_vlan_tci);
}

static void take_frame(struct ring_tap *own, const struct tpacket3_hdr *header, bool is_for_port,
                       nanos card_offset, struct meter *meter)
{
    const uint8_t *frame = (const uint8_t *)header + header->tp_mac;
    uint32_t stripped_tag = header->tp_status & TP_STATUS_VLAN_VALID ? VLAN_BYTES : 0;
    uint64_t packets = meter->stamped;
    uint64_t bytes = meter->stamped_bytes;
    nanos time = arrival_of(own, header, card_offset);
    struct layers layers;
    dissect_frame(frame, header->tp_snaplen, header->tp_len, &layers);
    /* First, since a replayed packet may carry the stamp of some other run. */
    bool is_replayed =
        own->replays && meter->stamped < meter->limit && layers.version &&
        layers.end <= header->tp_snaplen &&
        replay_log_recognise(own->replays, frame, &layers, stripped_tag, time, meter);
    if (!is_replayed)
        meter_add_dissected(meter, frame, header->tp_snaplen,
                            header->tp_len + (layers.version ? stripped_tag : 0), &layers, time);

    packets = meter->stamped - packets;
    own->counts.packets += packets;
    own->counts.bytes += meter->stamped_bytes - bytes;
    if (header->tp_status & TP_STATUS_TS_RAW_HARDWARE && time != NEVER)
        own->counts.timed_by_card += packets;
    bool has_handler = layers.tags == 0 && (layers.type == TYPE_IPV4 || layers.type == TYPE_IPV6 ||
                                            layers.type == TYPE_ARP);
    own->counts.unwanted += stripped_tag && !has_handler;
    if (!layers.version || (packets == 0 && !(own->notes_all && is_for_port)))
        return;
    /* A few are enough, and the first since each watch always counts. */
    bool is_first = packets > 0 && own->counts.packets == packets;
    if (is_first || !own->last.dst.family || ++own->unnoted % 16 == 0) {
        note_addresses(own, header, frame, &layers, is_first);
        own->last.is_test = packets > 0;
        own->last.is_for_host =
            is_for_port && (!stripped_tag || (header->hv1.tp_vlan_tci & 0xfff) == 0);
    }
}

static void take_block(struct ring_tap *own, const struct tpacket_block_desc *block,
                       struct meter *meter)
{
    nanos card_offset = hardware_clock_offset(&own->card_clock);
    const uint8_t *at = (const uint8_t *)block + block->hdr.bh1.offset_to_first_pkt;
    for (uint32_t left = block->hdr.bh1.num_pkts; left > 0; left--) {
        const struct tpacket3_hdr *header = (const struct tpacket3_hdr *)at;
        const struct sockaddr_ll *from = (const struct sockaddr_ll *)(at + sizeof *header);
        if (from->sll_pkttype != PACKET_OUTGOING)
            take_frame(own, header, from->sll_pkttype == PACKET_HOST, card_offset, meter);
        at += header->tp_next_offset;
    }
}

static bool take(struct tap *tap, struct meter *meter)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    struct tpacket_block_desc *block =
        (struct tpacket_block_desc *)(own->ring + own->next_block * BLOCK_BYTES);
    nanos before = clock_monotonic();
    bool is_ready =
        __atomic_load_n(&block->hdr.bh1.block_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER;
    arrival_clock_update(&tap->clock, clock_monotonic(), clock_wall_offset());
    if (is_ready) {
        take_block(own, block, meter);
        __atomic_store_n(&block->hdr.bh1.block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        own->next_block = (own->next_block + 1) % own->blocks;
    } else {
        arrival_clock_drained(&tap->clock, before);
        /* A link that went down leaves an error, which would keep poll() from sleeping. */
        getsockopt(tap->fd, SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
    }
    struct tpacket_stats_v3 since_last = {0};
    if (getsockopt(tap->fd, SOL_PACKET, PACKET_STATISTICS, &since_last,
                   &(socklen_t){sizeof since_last}) == 0)
        meter->capture_drops += since_last.tp_drops;
    return is_ready;
}

static void release(struct tap *tap)
{
    struct ring_tap *own = (struct ring_tap *)tap;
    hardware_clock_close(&own->card_clock, tap->fd);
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

static bool set_up(struct ring_tap *own)
{
    int fd = own->tap.fd;
    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_VERSION, &(int){TPACKET_V3}, sizeof(int)) < 0 ||
        !make_ring(own))
        return false;
    setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){1}, sizeof(int));
    /* This makes the kernel stamp a packet as it arrives, and not when it reaches the ring. */
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int));
    own->ring = mmap(NULL, own->blocks * BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return own->ring != MAP_FAILED;
}

struct ring_tap *ring_tap_open(const char *interface, struct error *error)
{
    struct ring_tap *own = must_allocate(1, sizeof *own);
    own->tap = (struct tap){
        .fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0), .take = take, .release = release};
    if (set_up(own))
        return own;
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
