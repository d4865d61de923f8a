/* The Open Traffic Generator API: its paths, and the form of its replies. */
#pragma once

#include <event2/http.h>

#include "runtime/settings.h"

#define OTG_API_VERSION "1.3.0"

struct otg_api;

/* It starts with an empty config. `allowed` is a list of interfaces. */
struct otg_api *otg_api_create(struct event_base *base, const struct run_settings *settings,
                               json_t *allowed);
void otg_api_free(struct otg_api *api);

/* For evhttp. Requests are carried out one at a time, each to its end. */
void otg_api_answer(struct evhttp_request *request, void *api);
