#!/bin/bash
# Fits a model to a capture, and generates twice its load. DURATION is the length of the captures,
# which are written without waiting.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
: "${DURATION:=60}"

# This stands in for a capture of your own: quiet spells, and bursts of ten times their rate.
freshet run --seed 1 --size imix --duration "$DURATION" --snaplen 64 -w original.pcap \
    --arrivals '{"model": "mmpp", "rates": [200, 2000], "generator": [[-20, 20], [80, -80]]}'

freshet fit original.pcap -o model.json --html fit.html
freshet run model.json --scale 2 --seed 2 --duration "$DURATION" --snaplen 64 -w double.pcap
