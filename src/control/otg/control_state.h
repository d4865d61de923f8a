/* Requests that set the state of flows and captures. */
#pragma once

#include "control/otg/tester.h"

bool otg_set_state(struct tester *tester, struct otg_reading *reading, struct node root);

/* Adds the file that a request asks for. */
bool otg_get_capture(struct tester *tester, struct otg_reading *reading, struct node root,
                     struct evbuffer *out);
