#include "receive/hardware_clock.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"

/* At 50 parts in a million, two free clocks drift half a microsecond apart in this. */
#define COMPARE_EVERY (10 * MILLISECOND)

static bool ask(int socket, const char *interface, unsigned long call, void *data)
{
    struct ifreq request = {.ifr_data = data};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", interface);
    return ioctl(socket, call, &request) == 0;
}

bool hardware_clock_open(struct hardware_clock *clock, int socket, const char *interface)
{
    struct ethtool_ts_info abilities = {.cmd = ETHTOOL_GET_TS_INFO};
    if (!ask(socket, interface, SIOCETHTOOL, &abilities) || abilities.phc_index < 0 ||
        !(abilities.rx_filters & 1U << HWTSTAMP_FILTER_ALL) ||
        !ask(socket, interface, SIOCGHWTSTAMP, &clock->before))
        return false;
    char path[32];
    snprintf(path, sizeof path, "/dev/ptp%d", abilities.phc_index);
    clock->fd = open(path, O_RDONLY | O_CLOEXEC);
    struct hwtstamp_config wanted = clock->before; /* a PTP daemon may be using the rest */
    wanted.rx_filter = HWTSTAMP_FILTER_ALL;
    if (clock->fd >= 0 && ask(socket, interface, SIOCSHWTSTAMP, &wanted))
        return true;
    if (clock->fd >= 0)
        close(clock->fd);
    return false;
}

nanos hardware_clock_offset(struct hardware_clock *clock)
{
    if (clock_monotonic() - clock->compared_at > COMPARE_EVERY) {
        const clockid_t of_descriptor = (clockid_t)(~(unsigned)clock->fd << 3 | 3);
        clock->offset = clock_wall_offset() - clock_offset_of(of_descriptor);
        clock->compared_at = clock_monotonic();
    }
    return clock->offset;
}

void hardware_clock_close(struct hardware_clock *clock, int socket, const char *interface)
{
    ask(socket, interface, SIOCSHWTSTAMP, &clock->before);
    close(clock->fd);
}
