/* The input is a frame, which may be ARP or neighbour discovery. */
#include <stdlib.h>

#include "fuzz.h"
#include "packet/discovery.h"

static void require_answerable(const struct neighbour_query *query)
{
    static const struct mac own = {{2, 0, 0, 0, 0, 1}};
    uint8_t frame[DISCOVERY_MOST_BYTES];
    struct neighbour_query again;
    struct mac heard;
    size_t length = discovery_write_answer(query, &own, frame);
    REQUIRE(length <= sizeof frame && memcmp(frame, &query->own_mac, MAC_BYTES) == 0);
    REQUIRE(discovery_read_answer(frame, length, &query->wanted, &heard));
    REQUIRE(memcmp(&heard, &own, sizeof own) == 0);
    /* Or two responders would answer each other for ever. */
    REQUIRE(!discovery_read_request(frame, length, &again));

    length = discovery_write_request(query, frame);
    REQUIRE(discovery_read_request(frame, length, &again));
    REQUIRE(address_equal(&again.own, &query->own) && address_equal(&again.wanted, &query->wanted));
    REQUIRE(again.tag_bytes == query->tag_bytes);
}

void fuzz_discovery(struct bytes input)
{
    static const char *const next_hops[] = {DEFAULT_DST_IPV4, DEFAULT_DST_IPV6};
    struct neighbour_query query;
    bool is_request = discovery_read_request(input.at, input.count, &query);
    if (is_request)
        require_answerable(&query);
    for (size_t i = 0; i < LENGTH(next_hops); i++) {
        struct address wanted;
        struct mac mac;
        REQUIRE(address_parse(next_hops[i], &wanted));
        if (discovery_read_answer(input.at, input.count, &wanted, &mac))
            REQUIRE(!is_request && memmem(input.at, input.count, &mac, sizeof mac));
    }
}
