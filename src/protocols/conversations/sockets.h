/* Conversations with a real server through the kernel's TCP, on a thread of their own. */
#pragma once

#include "io/output.h"
#include "protocols/conversations/conversation.h"
#include "traffic/engine/outcomes.h"

/* It opens nothing, and begins with a struct protocol_client. The arguments must outlive it. */
struct socket_players *socket_players_create(struct conversations *all, _Atomic uint64_t *differed);

/* From any thread. */
bool socket_players_are_busy(const struct socket_players *players);
void socket_players_count(const struct socket_players *players, struct outcomes *sum);
void socket_players_restart_peak(struct socket_players *players);

/* Resets those that are open. Nothing may be submitted afterwards. */
void socket_players_stop(struct socket_players *players);
void socket_players_free(struct socket_players *players);
