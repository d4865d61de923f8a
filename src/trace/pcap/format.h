/* What the readers of the two formats share. */
#pragma once

#include <string.h>

#include "trace/clock_steps.h"
#include "trace/pcap/reader.h"

struct capture_interface {
    uint32_t link_type, snaplen;
    uint32_t fcs_bytes;
    uint128 ticks_per_second;
    int64_t offset_seconds;
};

/* For capture_next_steady(). */
struct steady {
    struct clock_steps clock;
    uint64_t records;
    uint32_t leading_interface; /* of the latest time */
    uint8_t *held;              /* the bytes of the record at hand, if it had to be copied */
    bool has_ended;

    /* Records that were read early, to tell a step from disorder. Each owns its bytes. */
    struct capture_record *ahead;
    size_t first_ahead, ahead_count, ahead_capacity, ahead_bytes;
};

struct capture {
    struct input input;
    const char *name;
    bool (*next)(struct capture *capture, struct capture_record *record);
    bool is_swapped;
    uint32_t record_header_bytes;
    struct capture_interface *interfaces;
    size_t interface_count, interface_capacity;

    bool warns, has_warned_of_length, is_damaged;
    struct error damage;
    struct steady steady;
};

void steady_free(struct steady *steady);

bool classic_recognises(const uint8_t *magic);
bool classic_begin(struct capture *capture);
bool pcapng_recognises(const uint8_t *magic);
bool pcapng_begin(struct capture *capture);

/* These are false, so that a reader can return them. The place is where the input stands. */
bool capture_is_damaged(struct capture *capture, const char *format, ...) PRINTF_LIKE(2, 3);
bool capture_ends(struct capture *capture);

/* Completes a record whose `bytes`, `length` and `size` are as the file gives them. */
void capture_settle(struct capture *capture, const struct capture_interface *interface,
                    struct capture_record *record);

void capture_add_interface(struct capture *capture, struct capture_interface interface);

static inline uint32_t capture_u32(const struct capture *capture, const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return capture->is_swapped ? __builtin_bswap32(value) : value;
}

static inline uint16_t capture_u16(const struct capture *capture, const uint8_t *at)
{
    uint16_t value;
    memcpy(&value, at, sizeof value);
    return capture->is_swapped ? __builtin_bswap16(value) : value;
}
