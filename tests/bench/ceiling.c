/*
 * Bare loops that do no generator's work, to show what the kernel allows.
 *
 *   ceiling xdp IFACE SECONDS          one fixed frame through AF_XDP
 *   ceiling gso IP SECONDS             64 datagrams a call, to port 5000
 *   ceiling cbr|poisson IFACE SECONDS RATE   a spin up to each departure
 *   ceiling dump|write FILE COUNT SIZE through pcap_dump(), or in 256 kB writes
 */
#include <arpa/inet.h>
#include <math.h>
#include <net/if.h>
#include <netinet/udp.h>
#include <netpacket/packet.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xdp/xsk.h>

#include "ceiling.h"
#include "util/clock.h"

#define FRAME_BYTES 60
#define RING 512
#define BATCH 64
#define CHUNK 2048

/* UDP, to a MAC address that nobody has. */
const uint8_t frame[2048] = {2,    0, 0,   0,  0, 2, 2,    0,    0,    0,    0,    1,    8,   0,
                             0x45, 0, 0,   46, 0, 0, 0x40, 0,    64,   17,   0xae, 0x97, 198, 18,
                             0,    1, 198, 19, 0, 1, 0xea, 0x62, 0x13, 0x88, 0,    26};

void require(bool condition, const char *what)
{
    if (!condition) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void flood_xdp(const char *name, nanos end)
{
    struct xsk_ring_prod fill;
    struct xsk_ring_prod transmit;
    struct xsk_ring_cons completed;
    struct xsk_umem *umem;
    struct xsk_socket *socket;
    uint8_t *memory =
        mmap(NULL, RING * CHUNK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "mmap");
    memcpy(memory, frame, FRAME_BYTES);
    struct xsk_umem_config shape = {.fill_size = RING, .comp_size = RING, .frame_size = CHUNK};
    struct xsk_socket_config options = {.tx_size = RING,
                                        .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
                                        .bind_flags = XDP_COPY};
    require(xsk_umem__create(&umem, memory, RING * CHUNK, &fill, &completed, &shape) == 0, "umem");
    require(xsk_socket__create(&socket, name, 0, umem, NULL, &transmit, &options) == 0, "AF_XDP");
    while (clock_monotonic() < end) {
        uint32_t first = 0;
        uint32_t count = xsk_ring_prod__reserve(&transmit, BATCH, &first);
        for (uint32_t i = 0; i < count; i++)
            *xsk_ring_prod__tx_desc(&transmit, first + i) = (struct xdp_desc){.len = FRAME_BYTES};
        xsk_ring_prod__submit(&transmit, count);
        for (int kick = 0; kick < BATCH / 32; kick++)
            sendto(xsk_socket__fd(socket), NULL, 0, MSG_DONTWAIT, NULL, 0);
        xsk_ring_cons__release(&completed, xsk_ring_cons__peek(&completed, RING, &first));
    }
}

static void flood_gso(const char *address, nanos end)
{
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    int segment = 18;
    struct sockaddr_in to = {
        .sin_family = AF_INET, .sin_port = htons(5000), .sin_addr.s_addr = inet_addr(address)};
    require(connect(fd, (struct sockaddr *)&to, sizeof to) == 0, "connect");
    require(setsockopt(fd, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment) == 0, "UDP_SEGMENT");
    while (clock_monotonic() < end)
        send(fd, frame, (size_t)segment * BATCH, 0);
}

static void spin(const char *name, nanos end, double rate, bool poisson)
{
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    int yes = 1;
    struct sockaddr_ll place = {.sll_family = AF_PACKET, .sll_ifindex = (int)if_nametoindex(name)};
    require(bind(fd, (struct sockaddr *)&place, sizeof place) == 0, "bind");
    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &yes, sizeof yes);
    for (nanos due = clock_monotonic(); due < end;
         due += (nanos)((poisson ? -log1p(-drand48()) : 1) * 1e9 / rate)) {
        while (clock_monotonic() < due)
            continue;
        send(fd, frame, FRAME_BYTES, 0);
    }
}

int main(int argc, char **argv)
{
    if (argc < 4)
        return EXIT_FAILURE;
    const char *loop = argv[1];
    double amount = strtod(argv[3], NULL);
    double last = strtod(argv[argc - 1], NULL);
    nanos end = clock_monotonic() + nanos_from_seconds(amount);
    if (strcmp(loop, "xdp") == 0)
        flood_xdp(argv[2], end);
    else if (strcmp(loop, "gso") == 0)
        flood_gso(argv[2], end);
    else if (strcmp(loop, "dump") == 0)
        dump_frames(argv[2], (long)amount, (uint32_t)last);
    else if (strcmp(loop, "write") == 0)
        write_buffers(argv[2], (long)amount, (uint32_t)last);
    else
        spin(argv[2], end, last, strcmp(loop, "poisson") == 0);
    return EXIT_SUCCESS;
}
