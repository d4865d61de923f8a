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
    UNUSABLE_BAD_FCS,
    UNUSABLE_CUT,
    UNUSABLE_NOT_UDP,
    UNUSABLE_LONE_FRAGMENT,
    UNUSABLE_NOT_TCP_OR_UDP,
    UNUSABLE_NOT_UNICAST,
    UNUSABLE_BAD_HEADER,
    UNUSABLE_EMPTY_DATAGRAM,
    UNUSABLE_UNASKED,
    UNUSABLES
};

#define UNKNOWN_LINK_ADVICE                                                                        \
    "it has link type %u, so capture on another interface; freshet-replay(1) lists the link types"

/* Room for the largest record, with a new header and tags. */
#define ETHERNET_FRAME_ROOM (LIMIT_FRAME_BYTES + 64)

struct ethernet_frame {
    uint8_t *bytes;
    uint32_t length, size; /* kept, and on the wire */
};

/*
 * Writes to `frame->bytes`, which has ETHERNET_FRAME_ROOM. An 802.11 aggregate holds several
 * frames:
 * `*part` starts at 0, and moves on to the next of them, or back to 0 after the last.
 */
enum unusable link_part_to_ethernet(const struct capture_record *record, uint32_t *part,
                                    struct ethernet_frame *frame);

static inline enum unusable link_to_ethernet(const struct capture_record *record,
                                             struct ethernet_frame *frame)
{
    return link_part_to_ethernet(record, &(uint32_t){0}, frame);
}

const char *unusable_name(enum unusable reason);
const char *unusable_meaning(enum unusable reason);
