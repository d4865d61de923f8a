#!/bin/bash
# Prints a pcapng capture of one HTTP request, from its SYN to its last ACK, with 100 ms between
# packets. It stands in for a capture of your own. Its checksums are 0, so replay it with --fixcsum.
set -euo pipefail

# bytes HEX...
bytes() {
    printf '%b' "$(tr -d ' ' <<<"$*" | sed 's/../\\x&/g')"
}

address=(0a000001 0a000101) # of the client, 10.0.0.1, and the server, 10.0.1.1
port=(40000 80)
sequence=(1000 5000)
microseconds=0

# segment SIDE TCP_FLAGS [TEXT]
segment() {
    local from=$1 to=$((1 - $1)) text=${3:-}
    local size=$((54 + ${#text}))
    local padding=$((-size & 3))
    local block=$((32 + size + padding))
    bytes "$(printf %08x 6 $block 0 0 $microseconds $size $size)"
    bytes 020000000002 020000000001 0800
    bytes 4500 "$(printf %04x $((size - 14)))" 0000 4000 4006 0000 "${address[from]}${address[to]}"
    bytes "$(printf %04x%04x%08x%08x50%02x "${port[from]}" "${port[to]}" "${sequence[from]}" \
        $(($2 & ACK ? sequence[to] : 0)) "$2")" ffff 0000 0000
    printf %s "$text"
    head -c $padding /dev/zero
    bytes "$(printf %08x $block)"
    ((sequence[from] += ${#text} + ($2 & (SYN | FIN) ? 1 : 0), microseconds += 100000))
}

CLIENT=0 SERVER=1 FIN=1 SYN=2 ACK=16
bytes 0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c # a big-endian section
bytes 00000001 00000014 0001 0000 00000000 00000014                  # an Ethernet interface
segment $CLIENT $SYN
segment $SERVER $((SYN | ACK))
segment $CLIENT $ACK
segment $CLIENT $ACK $'GET / HTTP/1.0\r\n\r\n'
segment $SERVER $ACK
segment $SERVER $ACK $'HTTP/1.0 200 OK\r\n\r\nHello\n'
segment $CLIENT $ACK
segment $SERVER $((FIN | ACK))
segment $CLIENT $((FIN | ACK))
segment $SERVER $ACK
