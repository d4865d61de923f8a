/* A pool's queries over UDP. These are operations of dns_protocol. */
#pragma once

#include "protocols/requests/pool.h"

void dns_udp_send(struct pool *pool);
enum failure dns_udp_cancel(struct request *request, enum failure failure);
void dns_udp_close(struct pool *pool);
