/* Reads all of a replay's captures, and makes conversations of them. */
#pragma once

#include "protocols/conversations/conversation.h"
#include "traffic/replay/recorder.h"

/* The recorder has been given its playlist, and keeps the counts of the records. NULL after an
 * error. They take no more than about `most_bytes`, also while they are read. */
struct conversations *conversations_load(struct recorder *recorder, double most_bytes,
                                         struct conversation_stats *stats, struct error *error);
