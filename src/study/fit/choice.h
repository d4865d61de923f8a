/* `fit --model auto`: the simplest model that matches. */
#pragma once

#include "study/fit/attempt.h"

enum choice {
    CHOICE_OF_ALL,
    CHOICE_OF_SMALL /* for a class of flows: only models of a few numbers */
};

/* An attempt, with its `reason` and what was `tried`. NULL where no model could be fitted. */
json_t *choose_model(const struct subject *subject, enum choice choice, struct error *error);
