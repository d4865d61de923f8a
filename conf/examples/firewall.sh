#!/bin/bash
# Replays a pcapng through a stateful firewall, clients on one port and servers on the other, at
# ten times its speed and over and over. DURATION is the length of the replay.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=5}"
needs nft
make_router
bash "$EXAMPLES/web-session.sh" >web.pcapng # one connection, which lasts a second

# Only clients may open a connection, and only with a SYN.
in_router nft -f - <<END
table ip firewall {
    chain forward {
        type filter hook forward priority 0; policy drop;
        iifname dut0 tcp flags syn ct state new counter accept comment "opened"
        iifname dut0 ct state established counter accept comment "from clients"
        iifname dut1 ct state established counter accept comment "from servers"
        counter comment "refused"
    }
}
END

# Nobody answers ARP for a replay's hosts, so they lie behind the lab's fixed neighbours.
in_router ip route add 198.18.128.0/17 via 198.18.0.1
in_router ip route add 198.19.128.0/17 via 198.19.0.1

# --unique-ip makes each pass a new connection. --pnat keeps them all in the routed networks.
freshet replay web.pcapng -i lab0 -I lab1 --gateway 198.18.0.254 --gateway 198.19.0.254 \
    -x 10 --loop "$(calculate "int(10 * $DURATION + 0.5)")" --unique-ip --fixcsum \
    --pnat 10.0.0.0/24:198.18.128.0/17,10.0.1.0/24:198.19.128.0/17 "${flags[@]}" | tee replay.txt

in_router nft list chain ip firewall forward | tee firewall.txt
