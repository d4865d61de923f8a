#!/bin/bash
# Benchmarks a strict NAT whose table holds 500 connections, as a CI job that wants 400. It leaves
# JUnit XML and a web page. DURATION is the length of a trial.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=1}"
needs nft conntrack
make_router

in_router nft -f - <<END
table ip firewall {
    chain forward {
        type filter hook forward priority 0; policy drop;
        ct state invalid counter drop comment "invalid"
        ct state established accept
        ct state new ct count over 500 counter drop comment "table full"
        iifname dut0 ct state new accept
    }
    chain postrouting {
        type nat hook postrouting priority 100;
        oifname dut1 masquerade fully-random
    }
}
END
# Only a SYN may open a connection.
in_router tee /proc/sys/net/netfilter/nf_conntrack_tcp_loose <<<0 >/dev/null

# Real hardware needs no --max-rate, which defaults to the link's, and is emptied over ssh.
freshet firewall -i lab0 --serve lab1 --gateway 198.18.0.254 --protocol http --sizes 16kB \
    --max-rate 50Mbps --trial "$DURATION" --timeout 300ms --expect capacity:400 \
    --between-trials 'nsenter --net=/run/netns/dut conntrack -F 2>/dev/null' \
    --junit firewall.xml --html firewall.html "${flags[@]}" | tee results.txt

in_router nft list chain ip firewall forward | tee rules.txt
