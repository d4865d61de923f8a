/* An interface by its name, whether it is the kernel's or a DPDK device that is open. */
#pragma once

#include "net/host/netlink.h"

/* Where it is false, errno is ENODEV if there is no such interface. */
bool link_find(const char *name, struct link *link);

/* The same link as it is now. */
bool link_find_again(const struct link *link, struct link *now);

/* Refuses a link that carries neither Ethernet nor bare IP. `instead` is the flag to advise. */
bool link_check_type(const struct link *link, const char *instead, struct error *error);

bool link_has_carrier(const char *name);

/* Bits a second, or 0 when it is unknown. */
double link_speed(const char *name);
