#include "measure/receive/hardware_clock.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/clock.h"

/* At 50 parts in a million, two free clocks drift half a microsecond apart in this. */
#define COMPARE_EVERY (10 * MILLISECOND)

static bool ask(int socket, const char *interface, unsigned long call, void *data)
{
    struct ifreq request = {.ifr_data = data};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);
    return ioctl(socket, call, &request) == 0;
}

static bool stamp_every_packet(struct hardware_clock *clock, int socket)
{
    if (!ask(socket, clock->interface, SIOCGHWTSTAMP, &clock->before))
        return false;
    struct hwtstamp_config wanted = clock->before; /* a PTP daemon may be using the rest */
    wanted.rx_filter = HWTSTAMP_FILTER_ALL;
    return clock->before.rx_filter == HWTSTAMP_FILTER_ALL ||
           ask(socket, clock->interface, SIOCSHWTSTAMP, &wanted);
}

bool hardware_clock_open(struct hardware_clock *clock, int socket, const char *interface,
                         struct error *error)
{
    struct ethtool_ts_info abilities = {.cmd = ETHTOOL_GET_TS_INFO};
    if (!ask(socket, interface, SIOCETHTOOL, &abilities) || abilities.phc_index < 0 ||
        !(abilities.rx_filters & 1U << HWTSTAMP_FILTER_ALL))
        return fail_running(error, "%s cannot timestamp every packet (see `ethtool -T %s`)",
                            interface, interface);
    char path[32];
    snprintf(path, sizeof path, "/dev/ptp%d", abilities.phc_index);
    *clock = (struct hardware_clock){.fd = open(path, O_RDONLY | O_CLOEXEC)};
    snprintf(clock->interface, sizeof clock->interface, "%s", interface);
    if (clock->fd < 0)
        return fail_running(error, "cannot read %s, the clock of %s: %s; give this user access",
                            path, interface, strerror(errno));
    clock->is_open = stamp_every_packet(clock, socket);
    if (clock->is_open)
        return true;
    error_set(error, STATUS_FAILED, "cannot turn on the timestamps of %s: %s", interface,
              errno == EPERM ? "that needs CAP_NET_ADMIN" : strerror(errno));
    close(clock->fd);
    return false;
}

nanos hardware_clock_offset(struct hardware_clock *clock)
{
    if (clock->is_open && clock_monotonic() - clock->compared_at > COMPARE_EVERY) {
        const clockid_t of_descriptor = (clockid_t)(~(unsigned)clock->fd << 3 | 3);
        clock->offset = clock_offset_of(of_descriptor);
        clock->compared_at = clock_monotonic();
    }
    return clock->offset;
}

void hardware_clock_close(struct hardware_clock *clock, int socket)
{
    if (!clock->is_open)
        return;
    if (clock->before.rx_filter != HWTSTAMP_FILTER_ALL)
        ask(socket, clock->interface, SIOCSHWTSTAMP, &clock->before);
    close(clock->fd);
    clock->is_open = false;
}
