/* A BPF filter on Ethernet frames, in tcpdump's syntax. */
#pragma once

#include "trace/pcap/link_types.h"

struct filter;

/* NULL after an error. */
struct filter *filter_compile(const char *text, struct error *error);
bool filter_accepts(const struct filter *filter, const struct ethernet_frame *frame);
void filter_free(struct filter *filter);
