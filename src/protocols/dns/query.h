/* DNS queries as a scenario describes them, and what answers them. ldns knows the format. */
#pragma once

#include "protocols/requests/protocol.h"
#include "protocols/requests/template.h"

#define DNS_HEADER_BYTES 12

extern const struct protocol dns_protocol;

/* From a source's `request`. */
bool dns_queries_read(const struct node *request, uint64_t key, struct messages *messages);

uint32_t dns_measure(const struct request *request);

/* Gives the request its `bytes`, with its `id` in them. */
void dns_write_query(struct request *request);

/* Whether it is a response, with the request's id and question. */
bool dns_is_reply(const struct request *request, const uint8_t *reply, size_t length);
bool dns_is_truncated(const uint8_t *reply);

/* Ends the request with its reply, which may be malformed. */
void dns_conclude(struct pool *pool, struct request *request, const uint8_t *reply, size_t length);

void dns_name_status(unsigned status, char *name, size_t room);
