/* The metrics of ports and flows. What was not measured is left out. */
#pragma once

#include "control/otg/tester.h"

/* NULL after an error. */
json_t *otg_get_metrics(struct tester *tester, struct node root);
