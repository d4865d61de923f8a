/*
 * Puts missing packets at the times when they were sent. A gap in a flow's numbers lies between the
 * stamps on either side. It waits a while for late packets, and then becomes an outage.
 */
#pragma once

#include "measure/flow.h"
#include "measure/recent.h"
#include "measure/send_log.h"
#include "measure/timeline.h"
#include "measure/turns.h"

#define MOST_SILENCES 16

/* Times in which no packet that arrived was sent. Each is longer than all later ones, so the first
 * after any moment is the longest since then. */
struct silences {
    struct loss_window items[MOST_SILENCES];
    size_t count;
};

/* How packets follow one another. */
struct cadence {
    double gap;          /* the mean of late, in nanoseconds and without idle time */
    double deviation;    /* the mean distance of a gap from that */
    int64_t gaps, idles; /* all so far, and those that were far longer than the mean */
    double span;         /* of them all, with idle time */
};

/* Zeroed, it has seen nothing. */
struct source_gaps {
    struct send_log *log; /* NULL for another sender's source */
    struct split split;
    bool has_unlike_flows;  /* as a replay's directions are */
    nanos lead;             /* of the log's dates over the meter's clock */
    nanos zero;             /* the log's time 0 on the meter's clock, or 0 until that is known */
    nanos report_start;     /* by the log: outages are timed from it */
    nanos earliest, latest; /* by the stamps that arrived */
    struct cadence cadence, within_flows;
    int64_t arrivals, missing;
    struct recent recent; /* arrivals, by the log's clock */
    uint32_t flows;
    struct silences *silences; /* once it has two flows */
    struct outages outages;
    size_t waiting;
    struct outages *preview; /* where gaps_preview() puts those that wait, or NULL */

    /* Where it has a timeline of its own: that one's losses, and a report's copy. Else NULL. */
    struct loss_line *own_losses, *own_preview;
};

/* Those of all sources that late packets may still fill. Zeroed, it is empty. */
struct gaps {
    struct gap *ring;
    uint64_t oldest, next;
};

/* For each packet but a duplicate. */
void gaps_add(struct gaps *gaps, struct source_gaps *source, struct flow *flow, uint32_t copy,
              const struct flow_step *step, struct timeline *timeline);

/* Adds the gaps that still wait to their sources' `preview` and to `losses`, and changes no more.
 */
void gaps_preview(const struct gaps *gaps, struct loss_line *losses);

/* Settles a source's gaps, before its flows are freed. */
void gaps_close(struct gaps *gaps, struct source_gaps *source, struct loss_line *losses);
void gaps_free(struct gaps *gaps);

/* Whether the source has sent anything, which `extent` then describes on the meter's clock. */
bool source_gaps_extent(struct source_gaps *source, struct send_extent *extent);
void source_gaps_free(struct source_gaps *source);

/* The loss after the last arrivals, which only the sender knows of. */
struct tail {
    struct source_gaps *source;
    struct silences silences;
    nanos start, end;
    struct outages *outages;
    struct loss_line *losses;
};

/* Packets that were sent after `settled` may still come. False if nothing was sent. */
bool tail_begin(struct tail *tail, struct source_gaps *source, nanos settled,
                struct outages *outages, struct loss_line *losses);

/* When one flow was sent, by the log's dates. A replay's flows are not alike, so each has its own.
 */
struct flow_span {
    nanos first, last;
};

struct flow_tail {
    const struct flow *flow; /* it may have seen nothing; NULL where it is not known whose it is */
    uint32_t copy;
    int64_t lost;
    const struct flow_span *span; /* or NULL */
};

void tail_add(struct tail *tail, struct flow_tail last);
