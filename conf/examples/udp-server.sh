#!/bin/bash
# Loads a UDP server from 20 clients, with no privileges, and judges its replies. DURATION is the
# length of the load.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=5}"
needs python3 setpriv

# This stands in for your server. It echoes each request, and counts them.
python3 -u - >server.log 2>&1 <<END &
import socket
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 9000))
print("listening")
count = 0
while (request := server.recvfrom(2000))[0] != b"stop":
    server.sendto(*request)
    count += 1
print("The server counted", count, "requests")
END
await_listening server.log

# setpriv gives up what the lab grants, to show that none of it is needed. The echo returns each
# request's stamp, which gives the round-trip times.
status=0
setpriv --bounding-set=-all --inh-caps=-all \
    freshet run --model poisson --count 20 --rate 10pps --payload 100 --duration "$DURATION" \
    --to 127.0.0.1:9000 --max-loss 1% --max-latency 1s "${flags[@]}" | tee load.txt || status=$?

printf stop >/dev/udp/127.0.0.1/9000
wait $!
tail -n 1 server.log
exit $status
