#!/bin/bash
# Where do 500 calls suffer beside self-similar bulk traffic? Asks it of a 20 Mbit/s link with one
# queue, and then with priority for EF. DURATION is the length of a trial.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=3}"
needs tc
make_router

# scenario BULK_RATE: the calls take about 6 Mbit/s.
scenario() {
    cat <<END
{"seed": 1, "sources": [
  {"name": "calls", "count": 500, "arrivals": {"model": "speech", "codec": "g729"},
   "packet": {"dscp": "EF"}, "expect": {"loss": "1%", "latency": "30ms"}},
  {"name": "bulk", "size": 1514, "arrivals": {"model": "selfsimilar", "rate": "$1"}}]}
END
}
scenario 5Mbps >office.json
scenario 40Mbps >overload.json

# Raises only the bulk until the calls miss their limits, and then shows what twice the link's
# rate does to them. Status 3 means a missed limit, which here is an answer.
measure() {
    printf '\n== %s\n' "$1"
    { freshet search office.json --vary bulk --judge calls --max-scale 8 --resolution 20% \
        --trial "$DURATION" "${ports[@]}" "${flags[@]}" || (($? == 3)); } | tee "$1-search.txt"
    { freshet run overload.json --duration "$DURATION" --linger 300ms --html "$1.html" \
        "${ports[@]}" "${flags[@]}" || (($? == 3)); } | tee "$1-overload.txt"
}

in_router tc -batch - <<END
qdisc add dev dut1 root handle 1: htb default 20
class add dev dut1 parent 1: classid 1:1 htb rate 20mbit quantum 1514
class add dev dut1 parent 1:1 classid 1:10 htb rate 15mbit ceil 20mbit prio 0 quantum 1514
class add dev dut1 parent 1:1 classid 1:20 htb rate 5mbit ceil 20mbit prio 1 quantum 1514
qdisc add dev dut1 parent 1:10 bfifo limit 1mb
qdisc add dev dut1 parent 1:20 bfifo limit 250000
END
measure fifo # with no filter, everything waits in class 1:20, for up to 100 ms

in_router tc filter add dev dut1 parent 1: protocol ip u32 match ip dsfield 0xb8 0xfc flowid 1:10
measure priority
