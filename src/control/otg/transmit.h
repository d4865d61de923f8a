/* Starting, stopping and updating flows, as changes to the runtime's sources. */
#pragma once

#include "control/otg/tester.h"
#include "control/otg/update.h"

/* In the order of TRANSMIT_NAMES. */
enum transmit {
    TRANSMIT_START,
    TRANSMIT_STOP,
    TRANSMIT_PAUSE,
    TRANSMIT_RESUME
};

#define TRANSMIT_NAMES "start stop pause resume"

bool transmit_set(struct tester *tester, enum transmit state, const bool *is_selected,
                  struct error *error);

/* The flows that are under way go on as the update has them. */
bool transmit_update(struct tester *tester, struct otg_update *update, struct error *error);
