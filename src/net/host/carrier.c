#include "net/host/carrier.h"

#include <signal.h>

#include "net/host/link.h"
#include "util/clock.h"
#include "util/log.h"

/* Copper at 10 Gbit/s takes the longest to negotiate, at about 7 s. */
#define TIMEOUT_SECONDS 10
#define POLL_INTERVAL (20 * MILLISECOND)

bool carrier_await(const char *interface, struct error *error)
{
    if (link_has_carrier(interface))
        return true;
    sigset_t stops;
    sigset_t before;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &stops, &before);
    log_info("waiting up to %d s for a carrier on %s", TIMEOUT_SECONDS, interface);
    int stop = -1;
    for (nanos deadline = clock_monotonic() + TIMEOUT_SECONDS * SECOND;
         stop < 0 && !link_has_carrier(interface) && clock_monotonic() < deadline;)
        stop = sigtimedwait(&stops, NULL, &(struct timespec){.tv_nsec = POLL_INTERVAL});
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (stop > 0) {
        raise(stop); /* for the event loop */
        return fail_running(error, "interrupted while waiting for a carrier on %s", interface);
    }
    if (!link_has_carrier(interface))
        log_warning("%s still has no carrier; check its cable and the port at the other end",
                    interface);
    return true;
}
