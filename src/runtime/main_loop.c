#include "runtime/main_loop.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "io/file/destination.h"
#include "util/clock.h"

/* `timeout` and shells send a signal twice in a moment; only a later one forces an exit. */
#define REPEATED_SIGNAL_GAP (500 * MILLISECOND)

static const int stop_signals[] = {SIGINT, SIGTERM};
static _Atomic nanos stopping_since;
static atomic_uint seconds_to_stop;
static void (*libevent_handler)(int);

static void on_signal(UNUSED evutil_socket_t number, UNUSED short what, void *argument)
{
    struct main_loop *loop = argument;
    loop->was_interrupted = true;
    event_base_loopbreak(loop->base);
}

static void on_signal_while_stopping(int number)
{
    if (clock_monotonic() - stopping_since > REPEATED_SIGNAL_GAP) {
        /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): only atomics and unlink() */
        destinations_abandon();
        _exit(128 + number);
    }
}

/* Before the loop runs, a signal can end a wait, as for a pipe's reader, only by failing it. */
static void let_interrupt(int number)
{
    struct sigaction action;
    sigaction(number, NULL, &action);
    action.sa_flags &= ~SA_RESTART;
    sigaction(number, &action, NULL);
}

static void on_deadline(UNUSED int number)
{
    static const char text[] = "freshetd: could not stop in time, so files and the report may be "
                               "cut short; a disk, a reader or a name server may be hanging\n";
    if (poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, 0) > 0)
        (void)!write(STDERR_FILENO, text, sizeof text - 1);
    /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): only atomics and unlink() */
    destinations_abandon();
    _exit(STATUS_FAILED);
}

void main_loop_begin_stopping(void)
{
    unsigned seconds = atomic_exchange(&seconds_to_stop, 0);
    if (seconds > 0)
        alarm(seconds);
}

void main_loop_lift_deadline(void)
{
    seconds_to_stop = 0;
    alarm(0);
}

/* The loop may be too busy to hear of the signal, as before it first runs. */
static void on_signal_at_once(int number)
{
    main_loop_begin_stopping();
    libevent_handler(number);
}

void main_loop_stop_within(unsigned seconds)
{
    seconds_to_stop = seconds;
    signal(SIGALRM, on_deadline);
    for (size_t i = 0; i < LENGTH(stop_signals); i++) {
        struct sigaction action;
        sigaction(stop_signals[i], NULL, &action);
        libevent_handler = action.sa_handler;
        action.sa_handler = on_signal_at_once;
        sigaction(stop_signals[i], &action, NULL);
    }
}

bool main_loop_open(struct main_loop *loop, struct error *error)
{
    *loop = (struct main_loop){.base = event_base_new()};
    for (size_t i = 0; i < LENGTH(stop_signals); i++) {
        loop->signals[i] =
            loop->base ? evsignal_new(loop->base, stop_signals[i], on_signal, loop) : NULL;
        if (!loop->signals[i] || evsignal_add(loop->signals[i], NULL) < 0) {
            int failure = errno;
            main_loop_close(loop);
            return fail_running(error, "cannot create the event loop: %s", strerror(failure));
        }
        let_interrupt(stop_signals[i]);
    }
    return true;
}

static void expect_last_signal(void)
{
    if (!stopping_since)
        stopping_since = clock_monotonic();
    for (size_t i = 0; i < LENGTH(stop_signals); i++)
        signal(stop_signals[i], on_signal_while_stopping);
}

void main_loop_run(struct main_loop *loop)
{
    event_base_dispatch(loop->base);
    expect_last_signal();
}

void main_loop_close(struct main_loop *loop)
{
    /* libevent puts the default action back, and a signal then would cost the exit status. */
    sigset_t stops;
    sigset_t before;
    sigemptyset(&stops);
    for (size_t i = 0; i < LENGTH(stop_signals); i++)
        sigaddset(&stops, stop_signals[i]);
    pthread_sigmask(SIG_BLOCK, &stops, &before);
    for (size_t i = 0; i < LENGTH(stop_signals); i++)
        if (loop->signals[i])
            event_free(loop->signals[i]);
    expect_last_signal();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (loop->base)
        event_base_free(loop->base);
}
