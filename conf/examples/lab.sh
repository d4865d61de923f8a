# shellcheck shell=bash
# The other scripts begin by reading this one. It starts them again in private namespaces, which
# need no root and which no packet can leave, and moves to the folder for their results.
#   DURATION  seconds; each script says of what
#   RESULTS   the folder; by default a new temporary one
#   FLAGS     for the runs by the clock; the default suits a shared machine
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

# needs PROGRAM...
needs() {
    local program
    for program; do
        command -v "$program" >/dev/null || { echo "$0: install $program first" >&2; exit 1; }
    done
}

needs freshet unshare ip
[[ ${LAB_PID:-} == "$$" ]] || LAB_PID=$$ exec unshare -Urnm bash "$0" "$@"

export EXAMPLES
EXAMPLES=$(dirname "$(realpath "$0")")
# shellcheck disable=SC2034 # the scripts use it
read -ra flags <<<"${FLAGS:---timing relaxed --max-lag 1s}"
mkdir -p "${RESULTS:=$(mktemp -d -t freshet.XXXXXX)}"
cd "$RESULTS"
trap 'jobs -pr | xargs -r kill; wait; echo "The results are in $PWD"' EXIT
ip link set lo up

# The device under test is the namespace dut. It routes between two ports that have no addresses:
#   lab0 -- dut0 198.18.0.254/16 | 198.19.0.254/16 dut1 -- lab1
make_router() {
    local port
    mount -t tmpfs tmpfs /run
    ip netns add dut
    for port in 0 1; do
        ip link add lab$port type veth peer name dut$port netns dut
        # The kernel's own IPv6 packets would join the counts.
        ip link set lab$port addrgenmode none 2>/dev/null || true
        ip -n dut link set dut$port addrgenmode none 2>/dev/null || true
        ip link set lab$port up
        ip -n dut link set dut$port up
        ip -n dut address add 198.$((18 + port)).0.254/16 dev dut$port
        # A fixed neighbour on each side, so that no packet waits for ARP.
        ip -n dut neighbour add 198.$((18 + port)).0.1 lladdr 02:00:00:00:00:01 dev dut$port
    done
    in_router tee /proc/sys/net/ipv4/ip_forward <<<1 >/dev/null
    # shellcheck disable=SC2034
    ports=(-i lab0 --receive lab1 --gateway 198.18.0.254)
}

in_router() {
    nsenter --net=/run/netns/dut "$@"
}

# await_listening LOG: for the server that was last started in the background.
await_listening() {
    until grep -qs listening "$1"; do
        kill -0 $! 2>/dev/null || { cat "$1" >&2; exit 1; }
        sleep 0.05
    done
}

calculate() {
    LC_ALL=C awk "BEGIN { print $1 }"
}
