/* Waiting for a link to come up, as after its card has been reset. */
#pragma once

#include "util/error.h"

/*
 * Says that it waits, and goes on without the carrier after some seconds. False only if a signal
 * ended the wait.
 */
bool carrier_await(const char *interface, struct error *error);
