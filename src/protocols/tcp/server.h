/* The server. It answers whatever an order or an HTTP request asks for, and keeps no settings. */
#pragma once

#include "protocols/tcp/host.h"

extern const struct application server_application;

bool server_knows_datagram(const struct segment *datagram);

/* Counts a new connection, which is NULL where there was no room for it. */
void server_accept(struct host *host, struct connection *connection);
void server_count_end(struct host *host, enum failure cause);
