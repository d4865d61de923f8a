/* Turns a record of any link type into an Ethernet frame. */
#pragma once

#include "trace/pcap/reader.h"
#include "util/limits.h"

/* Why a record cannot be used. */
enum unusable {
    USABLE,
    UNUSABLE_LINK_TYPE,
    UNUSABLE_TOO_SHORT,
    UNUSABLE_NO_ETHERTYPE,
    UNUSABLE_WIFI_NOT_DATA,
    UNUSABLE_ENCRYPTED,
    UNUSABLE_CUT,
    UNUSABLE_NOT_UDP,
    UNUSABLE_LONE_FRAGMENT,
    UNUSABLES
};

/* Room for the largest record, with a new header and tags. */
#define ETHERNET_FRAME_ROOM (LIMIT_FRAME_BYTES + 64)

struct ethernet_frame {
    uint8_t *bytes;
    uint32_t length, size; /* kept, and on the wire */
};

/* Writes to `frame->bytes`, which has ETHERNET_FRAME_ROOM. */
enum unusable link_to_ethernet(const struct capture_record *record, struct ethernet_frame *frame);

const char *unusable_name(enum unusable reason);
const char *unusable_meaning(enum unusable reason);
