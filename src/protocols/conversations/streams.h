/* Makes a conversation of a flow: each byte once, in order, with an opening and a close. */
#pragma once

#include "protocols/conversations/flows.h"

/* Sets the turns, the payloads and the times, and counts what it had to make up. It uses up the
 * flow's segments. */
void streams_reassemble(struct captured_flow *flow, int client, struct conversation *conversation,
                        struct conversation_stats *stats);
