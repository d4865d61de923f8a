#include "net/host/ethtool.h"

#include <errno.h>
#include <limits.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/memory.h"

#define MOST_FEATURES 512
#define SPARE_COUNTERS ((size_t)32768)

static bool ask(const char *name, unsigned long call, struct ifreq *request)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    snprintf(request->ifr_name, sizeof request->ifr_name, "%s", name);
    bool answered = ioctl(fd, call, request) == 0;
    close(fd);
    return answered;
}

static bool ask_driver(const char *name, void *command)
{
    return ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = command});
}

double ethtool_speed(const char *name)
{
    struct ethtool_cmd command = {.cmd = ETHTOOL_GSET};
    if (!ask_driver(name, &command))
        return 0;
    uint32_t megabits = (uint32_t)command.speed_hi << 16 | command.speed;
    return megabits == (uint32_t)SPEED_UNKNOWN ? 0 : 1e6 * megabits;
}

bool ethtool_has_carrier(const char *name)
{
    struct ethtool_value command = {.cmd = ETHTOOL_GLINK};
    if (ask_driver(name, &command))
        return command.data;
    /* This flag can trail the carrier by a second, so it comes second. */
    struct ifreq request = {0};
    if (ask(name, SIOCGIFFLAGS, &request))
        return request.ifr_flags & IFF_RUNNING;
    return errno != ENODEV; /* a lack of descriptors says nothing of the link */
}

unsigned ethtool_transmit_queues(const char *name)
{
    struct ethtool_channels command = {.cmd = ETHTOOL_GCHANNELS};
    unsigned count = ask_driver(name, &command) ? command.tx_count + command.combined_count : 0;
    return count ? count : UINT_MAX;
}

unsigned ethtool_mtu(const char *name)
{
    struct ifreq request = {0};
    return ask(name, SIOCGIFMTU, &request) ? (unsigned)request.ifr_mtu : 0;
}

uint64_t ethtool_unlisted_drops(const char *name)
{
    struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
    if (!ask_driver(name, &driver) || driver.n_stats == 0)
        return 0;
    /* The kernel writes as many as there are by then, and each new queue brings more. */
    size_t room = driver.n_stats + SPARE_COUNTERS;
    struct ethtool_stats *counters = must_allocate(1, sizeof *counters + room * sizeof(uint64_t));
    struct ethtool_gstrings *names = must_allocate(1, sizeof *names + room * ETH_GSTRING_LEN);
    counters->cmd = ETHTOOL_GSTATS;
    names->cmd = ETHTOOL_GSTRINGS;
    names->string_set = ETH_SS_STATS;
    counters->n_stats = names->len = driver.n_stats;
    uint64_t drops = 0;
    if (ask_driver(name, counters) && strcmp(driver.driver, "vmxnet3") == 0 &&
        ask_driver(name, names))
        for (size_t i = 0; i < names->len && i < counters->n_stats; i++)
            if (strncmp((const char *)names->data + i * ETH_GSTRING_LEN, "  pkts rx OOB",
                        ETH_GSTRING_LEN) == 0)
                drops += counters->data[i];
    free(counters);
    free(names);
    return drops;
}

bool ethtool_feature_is_on(const char *name, const char *feature)
{
    struct ethtool_gstrings *names =
        must_allocate(1, sizeof *names + (size_t)MOST_FEATURES * ETH_GSTRING_LEN);
    struct ethtool_gfeatures *states =
        must_allocate(1, sizeof *states + MOST_FEATURES / 32 * sizeof states->features[0]);
    names->cmd = ETHTOOL_GSTRINGS;
    names->string_set = ETH_SS_FEATURES;
    states->cmd = ETHTOOL_GFEATURES;
    states->size = MOST_FEATURES / 32;

    bool on = false;
    if (ask_driver(name, states) && states->size <= MOST_FEATURES / 32 && ask_driver(name, names))
        for (size_t i = 0; i < names->len; i++)
            if (strncmp((const char *)names->data + i * ETH_GSTRING_LEN, feature,
                        ETH_GSTRING_LEN) == 0)
                on = states->features[i / 32].active >> i % 32 & 1;
    free(names);
    free(states);
    return on;
}
