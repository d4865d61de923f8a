/* The defaults of each header that depend on its neighbours. */
#pragma once

#include "net/stack/build.h"

enum {
    ICMP_ECHO_REPLY = 0,
    ICMP_ECHO_REQUEST = 8,
    ICMPV6_ECHO_REQUEST = 128,
    ICMPV6_ECHO_REPLY = 129,
    IGMP_QUERY = 0x11,
    IGMP_JOIN = 0x16,
    IGMP_LEAVE = 0x17,
    IGMP_VERSION_3_REPORT = 0x22,
};

/* ARP, IGMP and ICMP other than an echo, whose meaning more bytes would change. */
bool layer_takes_no_payload(const struct build *build, const struct stack_layer *layer);

bool complete_ethernet(struct build *build, struct stack_layer *layer);
bool complete_mpls(struct build *build, struct stack_layer *layer);
bool complete_arp(struct build *build, struct stack_layer *layer);
bool complete_ipv4(struct build *build, struct stack_layer *layer);
bool complete_ipv6(struct build *build, struct stack_layer *layer);
bool complete_srh(struct build *build, struct stack_layer *layer);
bool complete_vxlan(struct build *build, struct stack_layer *layer);
bool complete_gtpu(struct build *build, struct stack_layer *layer);
bool complete_udp(struct build *build, struct stack_layer *layer);
bool complete_tcp(struct build *build, struct stack_layer *layer);
bool complete_icmp(struct build *build, struct stack_layer *layer);
bool complete_igmp(struct build *build, struct stack_layer *layer);
bool complete_rtp(struct build *build, struct stack_layer *layer);
