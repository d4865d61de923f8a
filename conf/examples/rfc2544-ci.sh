#!/bin/bash
# RFC 2544 as a CI job, which passes on a sound router and fails on one that has become slow. Each
# run leaves JUnit XML and a web page. DURATION is the length of a trial.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=1}"
needs nft
make_router

# The job itself. It exits with 0 on a pass, 3 if the device is too slow, and 1 or 2 if the test
# could not be run. Real hardware needs no --max-rate, which defaults to the link's.
job() {
    freshet rfc2544 "${ports[@]}" --tests throughput --sizes 64,1518 --max-rate 5kpps \
        --expect 64:4kpps --expect 1518:4kpps --trial "$DURATION" --resolution 10% \
        --junit "$1.xml" --html "$1.html" "${flags[@]}"
}

job sound
echo "The sound router: exit status $?"

in_router nft -f - <<END
table ip policer {
    chain forward {
        type filter hook forward priority 0;
        limit rate over 1000/second burst 100 packets drop
    }
}
END
status=0
job slow || status=$?
echo "The slow router: exit status $status"
((status == 3))
