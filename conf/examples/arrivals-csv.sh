#!/bin/bash
# Writes arrival times as CSV, and feeds them to a simulator of one queue. DURATION is the simulated
# time, which is not waited for.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=600}"

# A source that feeds only CSV may have any size, so a size can stand for any kind of work.
freshet run --model poisson --rate 500pps --size '{"dist": "exponential", "mean": 1000}' \
    --seed 1 --duration "$DURATION" --csv arrivals.csv
head -n 4 arrivals.csv

# The server does 1,000,000 units a second, so this is an M/M/1 queue that is half busy.
LC_ALL=C awk -F, 'NR > 1 {
    start = $1 > free ? $1 : free
    waited += start - $1
    free = start + $2 / 1e6
}
END { printf "The mean wait is %.3f ms; theory gives 1 ms\n", 1000 * waited / (NR - 1) }' arrivals.csv
