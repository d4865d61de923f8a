#include "traffic/model/channel.h"

bool channel_parse(struct node node, uint64_t source_key, const struct channel **result)
{
    if (!node.json)
        return true;
    struct channel *channel = arena_allocate(node.arena, 1, sizeof *channel);
    *channel = (struct channel){.loss_bad = 1, .key = random_key(source_key, PURPOSE_ERRORS)};
    *result = channel;
    int is_gilbert = 0;
    if (!node_require(&node, "model") ||
        !node_word(node_member(&node, "model"), "bernoulli gilbert", &is_gilbert) ||
        !node_keys(node, is_gilbert ? "to_bad to_good loss_good loss_bad" : "loss", "model") ||
        !node_require(&node, is_gilbert ? "to_bad to_good" : "loss") ||
        !node_fraction(node_member(&node, is_gilbert ? "loss_good" : "loss"),
                       &channel->loss_good) ||
        !node_fraction(node_member(&node, "loss_bad"), &channel->loss_bad) ||
        !node_fraction(node_member(&node, "to_bad"), &channel->to_bad) ||
        !node_fraction(node_member(&node, "to_good"), &channel->to_good))
        return false;
    channel->bad_share =
        channel->to_bad > 0 ? channel->to_bad / (channel->to_bad + channel->to_good) : 0;
    return true;
}
