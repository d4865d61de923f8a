#include "measure/voice.h"

#include <math.h>
#include <stddef.h>

#include "util/compiler.h"

#define PACKET_MILLISECONDS 20

/* Ie and Bpl of ITU-T G.113, with loss concealed. Wideband codecs are scored as G.711, and GSM's
 * Bpl is that of its enhanced form. */
static const struct codec {
    uint8_t payload_type;
    double impairment, robustness, lookahead_milliseconds;
} codecs[] = {{0, 0, 25.1, 0},     {8, 0, 25.1, 0}, {9, 0, 25.1, 0},
              {111, 0, 25.1, 6.5}, {18, 11, 19, 5}, {3, 20, 10, 0}};

static const struct codec *find_codec(uint8_t payload_type)
{
    for (size_t i = 0; i < LENGTH(codecs); i++)
        if (codecs[i].payload_type == payload_type)
            return &codecs[i];
    return NULL;
}

bool voice_is_codec(uint8_t rtp_payload_type)
{
    return find_codec(rtp_payload_type) != NULL;
}

double voice_mos(uint8_t rtp_payload_type, double latency, double jitter, double loss,
                 double mean_burst)
{
    const struct codec *codec = find_codec(rtp_payload_type);
    /* From mouth to ear, with a playout buffer of twice the jitter; its cost is Cole and
     * Rosenbluth's fit. */
    double delay =
        1e3 * (fmax(latency, 0) + 2 * jitter) + PACKET_MILLISECONDS + codec->lookahead_milliseconds;
    double by_delay = 0.024 * delay + 0.11 * fmax(delay - 177.3, 0);
    double burst_ratio = fmax(mean_burst * (1 - loss), 1);
    double by_loss =
        (95 - codec->impairment) * 100 * loss / (100 * loss / burst_ratio + codec->robustness);
    double rating = 93.2 - by_delay - codec->impairment - by_loss;
    return rating <= 0
               ? 1
               : fmax(1 + 0.035 * rating + 7e-6 * rating * (rating - 60) * (100 - rating), 1);
}
