#include "control/back_off.h"

#include "util/clock.h"
#include "util/compiler.h"

#define PAUSE (100 * MILLISECOND)

static void on_resume(UNUSED evutil_socket_t fd, UNUSED short what, void *listener)
{
    evconnlistener_enable(listener);
}

static void on_error(struct evconnlistener *listener, UNUSED void *argument)
{
    struct timeval pause = clock_timeval(PAUSE);
    if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, on_resume, listener,
                        &pause) == 0)
        evconnlistener_disable(listener);
}

void back_off_on_errors(struct evconnlistener *listener)
{
    evconnlistener_set_error_cb(listener, on_error);
}
