/* The frames that reach an interface, for one worker, each as soon as it is there. */
#pragma once

#include "net/host/netlink.h"
#include "net/packet/incoming.h"

#define INBOX_BATCH 64

/* The kernel gives each worker the frames with this port, modulo the workers. */
struct inbox_share {
    unsigned worker, workers;
    bool by_source_port;
};

struct inbox;

/* It hears nothing until it is bound. NULL after an error. */
struct inbox *inbox_open(const char *interface, uint32_t mtu, struct inbox_share share,
                         struct error *error);
void inbox_close(struct inbox *inbox);

/* From any thread, and again whenever the interface may have been made anew. */
bool inbox_bind(struct inbox *inbox, const struct link *link);

/* Negative where it must be polled. */
int inbox_fd(const struct inbox *inbox);
bool inbox_has_frames(const struct inbox *inbox);

/* They last until the next call. */
size_t inbox_read(struct inbox *inbox, struct incoming_frame frames[INBOX_BATCH]);

/* From one other thread: those that it has had no room for so far. */
uint64_t inbox_drops(struct inbox *inbox);
