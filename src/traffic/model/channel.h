/* A source's `errors`: a channel that drops packets after they are numbered. */
#pragma once

#include "config/keys.h"
#include "util/random.h"

/* Gilbert and Elliott's two states. Bernoulli loss never leaves the good one. */
struct channel {
    double to_bad, to_good;
    double loss_good, loss_bad;
    double bad_share; /* in the long run */
    uint64_t key;
};

/* The key that names the model, and each model's own keys. */
extern const struct key channel_keys[], *const channel_model_keys[];

/* `*channel` is NULL where the node is absent. */
bool channel_parse(struct node node, uint64_t source_key, const struct channel **channel);

/* Whether a copy's packet is lost. Its first packet finds the steady state. */
static inline bool channel_drops(const struct channel *channel, uint32_t copy, uint64_t sequence,
                                 bool *is_bad)
{
    struct random random = random_for_packet(channel->key, copy, sequence);
    double step = random_uniform(&random);
    *is_bad = sequence == 0 ? step < channel->bad_share
              : *is_bad     ? step >= channel->to_good
                            : step < channel->to_bad;
    return random_uniform(&random) < (*is_bad ? channel->loss_bad : channel->loss_good);
}
