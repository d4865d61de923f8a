/*
 * GRO, LRO and a hypervisor hand over several frames of a flow as one, and not all of them say
 * where they joined them. But each frame ended in a stamp.
 */
#pragma once

#include "net/packet/stamp.h"

/* The length of the first frame's part of a payload: all of it, unless it was merged. */
uint32_t merged_first_length(const uint8_t *payload, uint32_t length);
