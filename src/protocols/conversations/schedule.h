/* When conversations open. Each clone opens them all in turn, so an arrival's ordinal says which
 * it is, and of which pass. */
#pragma once

#include "protocols/conversations/conversation.h"
#include "traffic/model/model.h"

/* In nanoseconds at the capture's own speed. */
struct schedule {
    const struct conversations *all;
    uint64_t passes; /* 0 is for ever */
    double period;   /* from one pass's start to the next's */
    double stagger;
};

/* Its parameters are a struct schedule. An arrival's size is the client's payload. */
extern const struct model_kind schedule_model;
