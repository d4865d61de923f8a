/* Where Freshet plays the servers. */
#pragma once

#include "net/host/address_set.h"

/* Zeroed, it serves nowhere. */
struct serving {
    json_t *interfaces;           /* a list, or NULL */
    json_t *given_addresses;      /* likewise */
    struct address_set addresses; /* that it answers ARP and NDP for */
};

/* Each node is one value or a list, and may be absent. The rows are theirs. */
bool serving_read(struct node interfaces, struct node addresses, const struct key *address_key,
                  struct serving *serving);
void serving_free(struct serving *serving);
