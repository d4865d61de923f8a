#include "util/clock.h"

nanos clock_offset_of(clockid_t id)
{
    /* The narrowest of a few brackets, in case the thread is interrupted inside one. */
    nanos narrowest = NEVER;
    nanos offset = 0;
    for (int attempt = 0; attempt < 3; attempt++) {
        nanos before = clock_monotonic();
        nanos wall = clock_read(id);
        nanos width = clock_monotonic() - before;
        if (width < narrowest) {
            narrowest = width;
            offset = wall - before - width / 2;
        }
    }
    return offset;
}

void clock_sleep(nanos span)
{
    struct timespec request = {.tv_sec = span / SECOND, .tv_nsec = span % SECOND};
    nanosleep(&request, NULL);
}
