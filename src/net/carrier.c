#include "net/carrier.h"

#include <poll.h>

#include "base/clock.h"
#include "base/log.h"
#include "net/ethtool.h"

/* Copper at 10 Gbit/s takes the longest to negotiate, at about 7 s. */
#define TIMEOUT_SECONDS 10
#define POLL_MILLISECONDS 20

bool carrier_await(const char *interface, struct error *error)
{
    if (ethtool_has_carrier(interface))
        return true;
    log_info("waiting up to %d s for a carrier on %s", TIMEOUT_SECONDS, interface);
    for (nanos deadline = clock_monotonic() + TIMEOUT_SECONDS * SECOND;
         !ethtool_has_carrier(interface);) {
        if (clock_monotonic() > deadline) {
            log_warning("%s still has no carrier; check its cable and the port at the other end",
                        interface);
            break;
        }
        if (poll(NULL, 0, POLL_MILLISECONDS) < 0)
            return fail_running(error, "interrupted while waiting for a carrier on %s", interface);
    }
    return true;
}
