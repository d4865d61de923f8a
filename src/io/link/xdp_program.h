/* Some drivers run their zero-copy queues only while an XDP program is attached. */
#pragma once

/*
 * Attaches one that passes every frame. It stays for as long as the descriptor that is returned is
 * open, so no end of the process can leave it behind. A failure gives a negative errno.
 */
int xdp_program_attach(int link_index);
