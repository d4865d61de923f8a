/* How far a model's delay on a link is from its capture's: a quick guide for tuning it. */
#pragma once

#include "study/fit/fitted_model.h"

/* The logarithm of the typical run's over the trace's. NAN where they cannot be compared. */
double link_miss(const struct fitted_model *model, const struct fit_request *request);
