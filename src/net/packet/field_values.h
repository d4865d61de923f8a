/* How the values of header fields are written in a scenario. All but the last are value_readers. */
#pragma once

#include "net/packet/range.h"

value_reader read_address, read_mac, read_port, read_vlan, read_pcp, read_dscp, read_ecn, read_ttl;
value_reader read_label, read_vni;

/* A number, names such as "SYN,ACK", or a list of names. */
bool read_tcp_flags(struct node node, uint8_t *flags);
