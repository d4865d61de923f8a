/* The input is a frame, which may be ARP or neighbour discovery. */
#include <stdlib.h>

#include "fuzz.h"
#include "net/packet/discovery.h"

static void require_answerable(const struct neighbour_query *query)
{
    static const struct mac own = {{2, 0, 0, 0, 0, 1}};
    uint8_t frame[DISCOVERY_MOST_BYTES];
    struct neighbour_query again;
    struct neighbour_claim heard;
    size_t length = discovery_write_answer(query, &own, frame);
    REQUIRE(length <= sizeof frame && memcmp(frame, &query->own_mac, MAC_BYTES) == 0);
    REQUIRE(discovery_read_claim(frame, length, &heard));
    REQUIRE(address_equal(&heard.address, &query->wanted));
    REQUIRE(memcmp(&heard.mac, &own, sizeof own) == 0);
    /* Or two responders would answer each other for ever. */
    REQUIRE(!discovery_read_request(frame, length, &again));

    length = discovery_write_request(query, frame);
    REQUIRE(discovery_read_request(frame, length, &again));
    REQUIRE(address_equal(&again.own, &query->own) && address_equal(&again.wanted, &query->wanted));
    REQUIRE(again.tag_bytes == query->tag_bytes);
}

void fuzz_discovery(struct bytes input)
{
    struct neighbour_query query;
    struct neighbour_claim claim;
    if (discovery_read_request(input.at, input.count, &query))
        require_answerable(&query);
    if (discovery_read_claim(input.at, input.count, &claim))
        REQUIRE(memmem(input.at, input.count, &claim.mac, sizeof claim.mac) &&
                claim.tags + claim.tag_bytes <= input.at + input.count);
}
