/* A connection over UDP: its messages leave as datagrams, and nothing is sent again. */
#pragma once

#include "protocols/tcp/host.h"

void udp_connect(struct host *host, struct connection *connection);
void udp_accept(struct host *host, struct connection *connection, const struct segment *first);
void udp_input(struct host *host, struct connection *connection,
               const struct received_segment *received);
void udp_output_datagrams(struct host *host, struct connection *connection);
