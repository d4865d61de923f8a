#!/bin/bash
# Runs test_router.py, a pytest suite, against a router. DURATION is of each step of the load.
# shellcheck source=conf/examples/lab.sh
source "$(dirname "$0")/lab.sh"
needs freshetd
make_router

export FRESHET_SOCKET=control.sock
freshetd "${ports[@]}" "${flags[@]}" >report.txt 2>daemon.log &
await_listening daemon.log

# In the source tree, the package need not be installed.
PYTHONPATH=$EXAMPLES/../../python /usr/bin/python3 -B -m pytest -v -p no:cacheprovider \
    --junitxml junit.xml "$EXAMPLES/test_router.py"
