/* What fitting needs to know of the speech model. */
#pragma once

#include "traffic/model/model.h"

/* A voice detector ignores anything shorter. */
#define SHORTEST_SPURT 0.015

extern const struct model_kind speech_model;
