/*
 * Reads pcap and pcapng. libpcap is not used for this, because it refuses a pcapng whose
 * interfaces differ, and does not say where a file is damaged.
 */
#pragma once

#include "trace/input.h"
#include "util/limits.h"
#include "util/nanos.h"

struct capture_record {
    const uint8_t *bytes; /* valid until the next record is read */
    uint32_t length;      /* that was kept */
    uint32_t size;        /* on the wire; never less than `length` */
    uint32_t link_type, interface;
    bool has_time;
    nanos time;
};

struct capture;

/* By its first bytes, which it only peeks at. */
bool input_is_capture(struct input *input);

/* Takes over the descriptor, even on failure. `name` must outlive the capture. */
struct capture *capture_open(int fd, const char *name, int cancel_fd, bool warns,
                             struct error *error);

/* The same, taking over an input that has only been peeked at. */
struct capture *capture_adopt(const struct input *input, const char *name, bool warns,
                              struct error *error);

/* False at the end, or at damage. */
bool capture_next(struct capture *capture, struct capture_record *record);

/* The same, with the steps of a clock that was set back taken out. Use only one of the two. */
bool capture_next_steady(struct capture *capture, struct capture_record *record);

/* What ended it early, or NULL. A file that merely stops short draws a warning instead. */
const struct error *capture_damage(const struct capture *capture);

void capture_close(struct capture *capture);
