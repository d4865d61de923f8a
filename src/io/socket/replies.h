/* Counts what comes back to a UDP output's sockets, on a thread of its own. */
#pragma once

#include "io/socket_stats.h"
#include "util/counter.h"
#include "util/error.h"

struct replies;

/* ICMP errors that the reader meets are added to `rejections`. */
struct replies *replies_create(counter *rejections);

/* Before the start. The socket must stay open until replies_free(). */
void replies_add_socket(struct replies *replies, int fd);

/* From any thread, at any time: a socket that may be closed again, by replies_close_socket(). */
void replies_add_late_socket(struct replies *replies, int fd);

/* False, with the socket still open, while the reader is busy. It never waits. */
bool replies_close_socket(struct replies *replies, int fd);

bool replies_start(struct replies *replies, struct error *error);

/* Waits briefly for the answers to `sent` packets, and stops reading. */
void replies_finish(struct replies *replies, uint64_t sent);

struct reply_stats replies_count(const struct replies *replies, bool lists_histogram);
void replies_free(struct replies *replies);

/* From any thread: empties a socket's queue of ICMP errors, and counts them. */
void replies_absorb_rejections(int fd, counter *rejections);
