/* What a network driver says of itself. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Bits a second, or 0 when it is unknown. */
double ethtool_speed(const char *name);

/* Whether it is up and has a carrier, at this moment. */
bool ethtool_has_carrier(const char *name);

/* Whether a feature that `ethtool -k` lists is on. */
bool ethtool_feature_is_on(const char *name, const char *feature);

/* UINT_MAX where the driver does not say. */
unsigned ethtool_transmit_queues(const char *name);

/* 0 where the interface is gone. */
unsigned ethtool_mtu(const char *name);

/*
 * The dropped frames that only the driver's own counters have, as with vmxnet3. Reading those also
 * makes Intel's drivers fetch the link's from the card, which they otherwise do every second or
 * two.
 */
uint64_t ethtool_unlisted_drops(const char *name);
