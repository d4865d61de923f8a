#include "net/host/link.h"

#include <errno.h>
#include <stdio.h>

#include "net/dpdk/device.h"
#include "net/host/ethtool.h"

bool link_find(const char *name, struct link *link)
{
    if (!is_dpdk_port(name))
        return netlink_link(name, 0, link);
    struct dpdk_device *device = dpdk_find(name);
    *link = (struct link){.device = device, .is_ethernet = true, .is_up = device != NULL};
    errno = ENODEV;
    if (!device)
        return false;
    snprintf(link->name, sizeof link->name, "%.*s", (int)strcspn(name, ","), name);
    memcpy(link->mac.bytes, device->facts.mac, MAC_BYTES);
    link->mtu = device->facts.mtu;
    link->has_carrier = device->has_carrier;
    link->carrier_changes = device->carrier_changes;
    return true;
}

bool link_find_again(const struct link *link, struct link *now)
{
    return link->device ? link_find(link->name, now) : netlink_link(NULL, link->index, now);
}

bool link_check_type(const struct link *link, const char *instead, struct error *error)
{
    return link->is_ethernet || link->is_loopback || link->is_raw_ip ||
           fail_input(error,
                      "%s carries neither Ethernet frames nor bare IP packets; use %s instead",
                      link->name, instead);
}

bool link_has_carrier(const char *name)
{
    return is_dpdk_port(name) ? dpdk_find(name) && dpdk_find(name)->has_carrier
                              : ethtool_has_carrier(name);
}

double link_speed(const char *name)
{
    if (!is_dpdk_port(name))
        return ethtool_speed(name);
    return dpdk_find(name) ? dpdk_find(name)->speed : 0;
}
