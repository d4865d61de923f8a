#include "protocols/conversations/conversation.h"

#include <stdlib.h>

#include "util/memory.h"

struct conversations *conversations_create(void)
{
    struct conversations *all = must_allocate(1, sizeof *all);
    all->pause_factor = 1;
    all->longest_pause = NEVER;
    all->holds = 1;
    return all;
}

void conversations_hold(struct conversations *all)
{
    atomic_fetch_add(&all->holds, 1);
}

void conversations_release(struct conversations *all)
{
    if (!all || atomic_fetch_sub(&all->holds, 1) > 1)
        return;
    for (size_t i = 0; i < all->count; i++) {
        free(all->each[i].turns);
        free(all->each[i].payloads[SIDE_CLIENT]);
        free(all->each[i].payloads[SIDE_SERVER]);
    }
    free(all->each);
    free(all);
}

struct receipt *receipt_create(void)
{
    struct receipt *receipt = must_allocate(1, sizeof *receipt);
    receipt->holds = 2;
    return receipt;
}

void receipt_release(struct receipt *receipt)
{
    if (receipt && atomic_fetch_sub(&receipt->holds, 1) == 1)
        free(receipt);
}

nanos conversations_pause(const struct conversations *all, const struct captured_turn *turn)
{
    return nanos_min(nanos_round((double)turn->pause * all->pause_factor), all->longest_pause);
}
