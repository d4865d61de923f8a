/* What a trial's own figures leave open: a queue that was still filling, and too few packets. */
#pragma once

#include "measure/stats.h"

/*
 * The largest share of any source's packets that got through only because a queue, which grew
 * through the trial, could empty after it. 0 where none grew.
 */
double short_trial_queued(const struct received_stats *received);

/* The same, but of the sources that would miss this limit on loss without those packets. */
double short_trial_queued_beyond(const struct received_stats *received, double max_loss);

/*
 * The packets that a trial had, over those that it needs for its verdict to be more than luck.
 * So 1 is enough, and the evidence of trials that agree adds up.
 */
double short_trial_evidence(const struct verdict *verdict, const struct received_stats *received);
