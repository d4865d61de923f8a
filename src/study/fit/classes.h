/* `fit --model classes`: a source for each class of a capture's flows. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define MOST_CLASSES 100

/* An attempt, with its `reason`. NULL after an error. */
json_t *fit_classes(const struct fit_request *request, struct error *error);
