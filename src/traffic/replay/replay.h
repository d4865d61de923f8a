/* The `replay` model: a capture's own frames. */
#pragma once

#include "traffic/model/model.h"
#include "traffic/replay/options.h"

extern const struct model_kind replay_model;

struct replay_summary {
    double mean_size;
    uint64_t limit; /* 0 is none */
    bool is_endless;
};

/*
 * Reads the keys and the start of the captures, and sets `model->feed`, which is to be closed
 * even after an error. The rates are estimates where the captures are too large to hold.
 */
bool replay_open(const struct node *node, struct replay_setting setting, struct model *model,
                 struct replay_summary *summary);
