/* The threads that take from a receiver's taps. Each tap belongs to one of them. */
#pragma once

#include "measure/receive/tap.h"

struct receive_threads;

/* Taps that have a descriptor are waited for, and the rest are polled. NULL after an error. */
struct receive_threads *receive_threads_start(struct tap *const *taps, size_t count,
                                              struct error *error);

/* Where only `busy` of the threads asked for can have work. `cause` ends with the remedy. */
void receive_threads_warn_if_idle(unsigned threads, double busy, const char *cause);

/* On the monotonic clock: they have taken all that had come by then. */
nanos receive_threads_emptied_at(const struct receive_threads *threads);

/* Until each has found its taps empty, or for this long. */
void receive_threads_drain(struct receive_threads *threads, nanos limit);
void receive_threads_free(struct receive_threads *threads);
