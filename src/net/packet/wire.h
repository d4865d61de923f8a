/* Big-endian fields, the Internet checksum, and the protocols' numbers. */
#pragma once

#include <endian.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "util/compiler.h"

enum {
    MAC_BYTES = 6,
    ETHERNET_BYTES = 14,
    VLAN_BYTES = 4,
    FCS_BYTES = 4,
    MPLS_BYTES = 4,
    IPV4_BYTES = 20,
    IPV6_BYTES = 40,
    UDP_BYTES = 8,
    TCP_BYTES = 20,
    ICMP_BYTES = 8,
    RTP_BYTES = 12,
    ETHERNET_LEAST_FRAME = 60,
};

enum {
    TYPE_IPV4 = 0x0800,
    TYPE_ARP = 0x0806,
    TYPE_VLAN = 0x8100,
    TYPE_IPV6 = 0x86dd,
    TYPE_MPLS = 0x8847,
    TYPE_PPPOE = 0x8864,
    TYPE_OUTER_VLAN = 0x88a8
};

static inline void put16(uint8_t *at, uint32_t value)
{
    uint16_t big = htobe16((uint16_t)value);
    memcpy(at, &big, sizeof big);
}

static inline void put32(uint8_t *at, uint32_t value)
{
    uint32_t big = htobe32(value);
    memcpy(at, &big, sizeof big);
}

static inline void put64(uint8_t *at, uint64_t value)
{
    uint64_t big = htobe64(value);
    memcpy(at, &big, sizeof big);
}

static inline uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t get32(const uint8_t *at)
{
    uint32_t big;
    memcpy(&big, at, sizeof big);
    return be32toh(big);
}

static inline uint64_t get64(const uint8_t *at)
{
    return (uint64_t)get32(at) << 32 | get32(at + 4);
}

static inline uint128 get_number(const uint8_t *at, size_t length)
{
    uint128 value = 0;
    for (size_t i = 0; i < length; i++)
        value = value << 8 | at[i];
    return value;
}

static inline void put_number(uint8_t *at, size_t length, uint128 value)
{
    for (size_t i = length; i-- > 0; value >>= 8)
        at[i] = (uint8_t)value;
}

/*
 * A checksum is a sum modulo 65535, in which 2^16 counts as 1. So a field that ends on an even
 * offset can be added whole, as a number, and one that ends on an odd offset counts 256 times.
 */
static inline uint64_t sum_of64(uint64_t value)
{
    return (value >> 32) + (uint32_t)value;
}

/* For a few bytes, or for fields that were just written, where a wider load would stall. */
static inline uint64_t sum_of_words(const uint8_t *bytes, size_t length)
{
    uint64_t sum = length % 2 ? (uint64_t)bytes[length - 1] << 8 : 0;
    for (size_t i = 0; i + 1 < length; i += 2)
        sum += get16(bytes + i);
    return sum;
}

static inline uint64_t sum_of_bytes(const uint8_t *bytes, size_t length)
{
    uint64_t sum = 0;
    size_t i = 0;
    for (uint64_t word; i + sizeof word <= length; i += sizeof word) {
        memcpy(&word, bytes + i, sizeof word);
        sum += sum_of64(be64toh(word));
    }
    return sum + sum_of_words(bytes + i, length - i);
}

static inline uint16_t sum_fold(uint64_t sum)
{
    /* Adding a value to its own rotation leaves the end-around sum in the upper half. */
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

static inline uint16_t checksum_of(uint64_t sum)
{
    return (uint16_t)~sum_fold(sum);
}
