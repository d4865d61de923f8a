#include "traffic/model/channel.h"

const struct key channel_keys[] = {
    {"model", KEY_WORD, .words = "bernoulli gilbert", .help = "how losses depend on each other"},
    {0},
};

static const struct key bernoulli_keys[] = {
    {"loss", KEY_FRACTION, AT(channel, loss_good), REQUIRED, .help = "each packet's chance of it"},
    {0},
};

static const struct key gilbert_keys[] = {
    {"to_bad", KEY_FRACTION, AT(channel, to_bad), REQUIRED, .help = "the chance, at each packet"},
    {"to_good", KEY_FRACTION, AT(channel, to_good), REQUIRED, .help = "the chance of moving back"},
    {"loss_good", KEY_FRACTION, AT(channel, loss_good), .help = "in the good state"},
    {"loss_bad", KEY_FRACTION, AT(channel, loss_bad), DEFAULT(1), .help = "in the bad state"},
    {0},
};

const struct key *const channel_model_keys[] = {bernoulli_keys, gilbert_keys};

bool channel_parse(struct node node, uint64_t source_key, const struct channel **result)
{
    if (!node.json)
        return true;
    struct channel *channel = arena_allocate(node.arena, 1, sizeof *channel);
    channel->key = random_key(source_key, PURPOSE_ERRORS);
    *result = channel;
    int model = 0;
    if (!node_require(&node, "model") || !key_read(&node, channel_keys, "model", &model) ||
        !keys_known(node, channel_model_keys[model], channel_keys) ||
        !keys_read(&node, channel_model_keys[model], channel))
        return false;
    channel->bad_share =
        channel->to_bad > 0 ? channel->to_bad / (channel->to_bad + channel->to_good) : 0;
    return true;
}
