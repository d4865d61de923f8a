#!/bin/bash
# Opens a shell beside the lab's router, as docs/tutorial.md needs. Leaving it removes the lab.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/lab.sh"
needs nft conntrack
make_router

export -f in_router
HISTFILE='' PS1='lab$ ' bash --norc
