/*
 * The conversations that this process's clients have opened, and no server has yet taken up. The
 * payloads are the capture's, so this is how a server learns what to play, on whichever worker a
 * connection lands. Any thread may call these.
 */
#pragma once

#include "protocols/conversations/conversation.h"

/* Before the first packet leaves. The tuple is the client's, and `sequence` is that of its SYN. */
void openings_add(struct script script, const struct tuple *tuple, uint32_t sequence);

/* Withdraws that client's, unless a server may yet need it. */
void openings_note_end(struct script script, const struct tuple *tuple, bool was_served);
void openings_withdraw_all(const struct conversations *all);

/* For the rest, the tuple is the server's. Whether this first packet may be one of them. */
bool openings_may_include(const struct tuple *tuple, const struct segment *first);

/*
 * Each of these takes one out, and the caller then has a hold on its conversations and its receipt.
 * Of those that fit equally, the oldest is taken.
 */

/* By what a NAT leaves alone: the SYN's number or the datagram's bytes. Else by the tuple, or by
 * the bytes of a later datagram. */
bool openings_take(const struct tuple *tuple, const struct segment *first, struct script *script);

/* For TCP whose numbers have been changed too: one whose client begins with these bytes. */
bool openings_take_by_request(const struct tuple *tuple, const uint8_t *bytes, uint32_t length,
                              struct script *script);

/* Or one for this port in which the server is first. With `only_next`, none may be before it. */
bool openings_take_by_port(const struct tuple *tuple, bool only_next, struct script *script);
