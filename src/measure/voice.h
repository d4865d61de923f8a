/* The E-model of ITU-T G.107, with its defaults for all that a network does not decide. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool voice_is_codec(uint8_t rtp_payload_type);

/* From 1 to 4.5. `latency` and `jitter` are seconds; `mean_burst` is packets. */
double voice_mos(uint8_t rtp_payload_type, double latency, double jitter, double loss,
                 double mean_burst);
