/* Calls the daemon. */
#pragma once

#include <jansson.h>

#include "base/error.h"

/* The result, or NULL. The daemon's errors keep their pointer into `params`. */
json_t *client_call(const char *socket, const char *method, json_t *params, struct error *error);
