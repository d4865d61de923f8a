#!/bin/bash
# A soak of a router under the daemon, with rotating captures and Prometheus metrics, while this
# script changes the load. DURATION is the length of each of its three steps.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=5}"
needs freshetd curl
make_router

cat >soak.json <<END
{
  "daemon": {"metrics": "127.0.0.1:9464"},
  "receive": "lab1",
  "outputs": {
    "lab": {"interface": "lab0", "gateway": "198.18.0.254"},
    "trace": {"pcap": "soak.pcap", "snaplen": 64, "rotate": "$(calculate "$DURATION / 2")s", "keep": 100}
  },
  "sources": [
    {"name": "load", "arrivals": {"model": "cbr", "rate": "500pps"}, "size": 500,
     "output": ["lab", "trace"]},
    {"name": "calls", "count": 10, "arrivals": {"model": "speech"}, "output": "lab"}
  ]
}
END

export FRESHET_SOCKET=control.sock
freshetd -c soak.json "${flags[@]}" >report.txt 2>daemon.log &
await_listening daemon.log

# A factor is relative to the load that the source started with.
for factor in 1 4 0.5; do
    freshet ctl rescale load "${factor}x"
    sleep "$DURATION"
    curl -fsS --noproxy '*' http://127.0.0.1:9464/metrics >"metrics-${factor}x.txt"
    grep -E '^freshet_source_(factor|sent_packets_total|received_lost_packets).*"load"' \
        "metrics-${factor}x.txt"
done

freshet ctl shutdown
wait $!
cat report.txt
ls -v soak*.pcap
