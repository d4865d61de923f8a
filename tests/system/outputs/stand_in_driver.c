/*
 * Preloaded, this makes a veth act as the driver named in $DRIVER does, by that driver's source.
 * It notes what is done to the card in the file "card".
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/if_xdp.h>
#include <linux/net_tstamp.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* The C library's headers have reserved names for their parameters. */
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

#define RESET_SECONDS 2.5
#define CARD_CLOCK_LEAD 37
#define BLOCK_BYTES ((size_t)256 << 10)

enum timestamps {
    NONE,
    TRUE_TIME,
    POINTER,
    PROMISED
};

static const struct driver {
    const char *name;
    bool has_zero_copy, resets;
    int without_program, with_program; /* a wake-up's errno */
    enum timestamps timestamps;
} drivers[] = {
    {"mlx5", true, false, ENETDOWN, 0, TRUE_TIME},
    {"ice", true, true, EINVAL, 0, NONE},
    {"igc", true, true, ENXIO, 0, POINTER},
    {"ixgbe", true, true, EINVAL, 0, PROMISED},
    {"i40e", true, true, EINVAL, 0, NONE},
    {"gve", true, false, EINVAL, 0, NONE},
    {"virtio_net", true, false, 0, 0, NONE},
    {"ena", false, false, 0, 0, NONE},
    {"hv_netvsc", false, false, 0, 0, NONE},
    {"broken", true, false, ENETDOWN, ENETDOWN, NONE},
};

static const struct driver *driver = drivers;
static _Atomic int zero_copy_fd = -1, program_fd = -1, card_filter;
static _Atomic double carrier_at;
static _Atomic bool ring_wants_hardware;
static uint8_t *_Atomic ring;
static size_t ring_bytes;

__attribute__((constructor)) static void choose_driver(void)
{
    const char *name = getenv("DRIVER");
    for (size_t i = 0; name && i < sizeof drivers / sizeof *drivers; i++)
        if (strcmp(drivers[i].name, name) == 0)
            driver = &drivers[i];
}

static int fail(int reason)
{
    errno = reason;
    return -1;
}

static bool is_told(const char *file)
{
    return access(file, F_OK) == 0;
}

static void note(const char *event)
{
    int fd = (int)syscall(SYS_openat, AT_FDCWD, "card", O_WRONLY | O_APPEND | O_CREAT, 0644);
    dprintf(fd, "%s\n", event);
    syscall(SYS_close, fd);
}

static double now(void)
{
    struct timespec time;
    syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static bool has_carrier(void)
{
    return now() > carrier_at;
}

static void change_program(int fd)
{
    program_fd = fd;
    note(fd < 0 ? "detach" : "attach");
    if (driver->resets)
        carrier_at = now() + RESET_SECONDS;
}

int bpf_prog_load(int type, const char *name, const char *licence, const void *code, size_t length,
                  void *options);
int bpf_link_create(int program, int link, int type, const void *options);

int bpf_prog_load(int type, const char *name, const char *licence, const void *code, size_t length,
                  void *options)
{
    __typeof__(&bpf_prog_load) real = dlsym(RTLD_NEXT, "bpf_prog_load");
    if (is_told("real-bpf"))
        return real(type, name, licence, code, length, options);
    return is_told("no-bpf") ? -EPERM : eventfd(0, 0);
}

int bpf_link_create(int program, int link, int type, const void *options)
{
    __typeof__(&bpf_link_create) real = dlsym(RTLD_NEXT, "bpf_link_create");
    int fd = is_told("real-bpf") ? real(program, link, type, options) : eventfd(0, 0);
    if (fd >= 0)
        change_program(fd);
    return fd;
}

int close(int fd)
{
    if (fd >= 0 && fd == program_fd)
        change_program(-1);
    if (fd == zero_copy_fd)
        zero_copy_fd = -1;
    return (int)syscall(SYS_close, fd);
}

int bind(int fd, const struct sockaddr *to, socklen_t size)
{
    struct sockaddr_xdp place = {0};
    memcpy(&place, to, size < sizeof place ? size : sizeof place);
    if (place.sxdp_family != AF_XDP || !(place.sxdp_flags & XDP_ZEROCOPY))
        return (int)syscall(SYS_bind, fd, to, size);
    if (!driver->has_zero_copy)
        return fail(EOPNOTSUPP);
    place.sxdp_flags ^= XDP_ZEROCOPY | XDP_COPY;
    int result = (int)syscall(SYS_bind, fd, &place, sizeof place);
    if (result == 0) {
        zero_copy_fd = fd;
        note("bind");
    }
    return result;
}

ssize_t sendto(int fd, const void *bytes, size_t length, int flags, const struct sockaddr *to,
               socklen_t size)
{
    bool has_program = program_fd >= 0 && !is_told("detached");
    int refusal = has_program ? driver->with_program : driver->without_program;
    if (fd == zero_copy_fd && (refusal || !has_carrier()))
        return fail(has_carrier() ? refusal : ENETDOWN);
    return syscall(SYS_sendto, fd, bytes, length, flags, to, size);
}

ssize_t send(int fd, const void *bytes, size_t length, int flags)
{
    return has_carrier() ? syscall(SYS_sendto, fd, bytes, length, flags, NULL, 0) : (ssize_t)length;
}

/* A card has no kind, and counts what its ring had no room for as missed. */
ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    ssize_t length = syscall(SYS_recvmsg, fd, message, flags);
    struct nlmsghdr *answer = message->msg_iov->iov_base;
    const struct sockaddr *from = message->msg_name;
    if (length <= 0 || !from || from->sa_family != AF_NETLINK)
        return length;
    char *kind = memmem(answer, (size_t)length, "veth", sizeof "veth");
    if (answer->nlmsg_type == RTM_NEWLINK && kind)
        *kind = '\0';
    if (answer->nlmsg_type == RTM_NEWSTATS) {
        char *at = (char *)NLMSG_DATA(answer) + sizeof(struct if_stats_msg) + sizeof(struct rtattr);
        struct rtnl_link_stats64 counters;
        memcpy(&counters, at, sizeof counters);
        counters.rx_missed_errors = counters.rx_dropped;
        counters.rx_dropped = 0;
        memcpy(at, &counters, sizeof counters);
    }
    return length;
}

int ioctl(int fd, unsigned long call, ...);
int ioctl(int fd, unsigned long call, ...)
{
    va_list arguments;
    va_start(arguments, call);
    struct ifreq *request = va_arg(arguments, struct ifreq *);
    va_end(arguments);
    void *data = call == SIOCETHTOOL || call == SIOCGHWTSTAMP || call == SIOCSHWTSTAMP
                     ? request->ifr_data
                     : NULL;
    uint32_t command = call == SIOCETHTOOL ? *(uint32_t *)data : 0;
    if (command == ETHTOOL_GLINK && !has_carrier()) {
        ((struct ethtool_value *)data)->data = 0;
    } else if (command == ETHTOOL_GET_TS_INFO && driver->timestamps) {
        ((struct ethtool_ts_info *)data)->phc_index = 0;
        ((struct ethtool_ts_info *)data)->rx_filters = 1 << HWTSTAMP_FILTER_ALL;
    } else if (call == SIOCGHWTSTAMP) {
        *(struct hwtstamp_config *)data = (struct hwtstamp_config){.rx_filter = card_filter};
    } else if (call == SIOCSHWTSTAMP) {
        card_filter = ((struct hwtstamp_config *)data)->rx_filter;
        note(card_filter ? "timestamps-on" : "timestamps-off");
    } else {
        return (int)syscall(SYS_ioctl, fd, call, request);
    }
    return 0;
}

int open(const char *file, int oflag, ...)
{
    return (int)syscall(SYS_openat, AT_FDCWD, strcmp(file, "/dev/ptp0") ? file : "/dev/null", oflag,
                        0644);
}

int setsockopt(int fd, int level, int name, const void *value, socklen_t size)
{
    if (level == SOL_PACKET && name == PACKET_TIMESTAMP)
        ring_wants_hardware = *(const int *)value & SOF_TIMESTAMPING_RAW_HARDWARE;
    return (int)syscall(SYS_setsockopt, fd, level, name, value, size);
}

void *mmap(void *at, size_t length, int protection, int flags, int fd, off_t offset);
void *mmap(void *at, size_t length, int protection, int flags, int fd, off_t offset)
{
    __typeof__(&mmap) real = dlsym(RTLD_NEXT, "mmap");
    void *memory = real(at, length, protection, flags, fd, offset);
    if (fd >= 0 && offset == 0 && length >= 16 * BLOCK_BYTES && driver->timestamps) {
        ring_bytes = length;
        ring = memory;
    }
    return memory;
}

static void stamp_block(struct tpacket_block_desc *block)
{
    uint8_t *at = (uint8_t *)block + block->hdr.bh1.offset_to_first_pkt;
    for (uint32_t left = block->hdr.bh1.num_pkts; left > 0; left--) {
        struct tpacket3_hdr *header = (struct tpacket3_hdr *)at;
        header->tp_status |= TP_STATUS_TS_RAW_HARDWARE;
        header->tp_sec = driver->timestamps == POINTER ? (uint32_t)((uintptr_t)at / 1000000000)
                                                       : header->tp_sec + CARD_CLOCK_LEAD;
        at += header->tp_next_offset;
    }
}

/* Freshet reads the wall clock between seeing a block and reading it, so it is stamped then. */
int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static size_t next;
    pthread_mutex_lock(&lock);
    while (clock_id == CLOCK_REALTIME && ring && ring_wants_hardware &&
           driver->timestamps != PROMISED) {
        struct tpacket_block_desc *block = (struct tpacket_block_desc *)(ring + next);
        if (!(block->hdr.bh1.block_status & TP_STATUS_USER))
            break;
        stamp_block(block);
        next = (next + BLOCK_BYTES) % ring_bytes;
    }
    pthread_mutex_unlock(&lock);
    int result = (int)syscall(SYS_clock_gettime, clock_id < 0 ? CLOCK_REALTIME : clock_id, tp);
    tp->tv_sec += clock_id < 0 ? CARD_CLOCK_LEAD : 0;
    return result;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
