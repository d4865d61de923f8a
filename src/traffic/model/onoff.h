/* The ON/OFF process, which `selfsimilar` aggregates. */
#pragma once

#include "traffic/dist/dist.h"
#include "traffic/model/model_private.h"

/* Fills in a model of one such process, which sends at `rate` while it is on. */
void onoff_define(struct model *model, struct arena *arena, double rate, struct dist on,
                  struct dist off);

void onoff_start(const void *parameters, struct strand *strand, struct birth birth);
void onoff_advance(const struct cohort *cohort, struct sweep *sweep);
