/* Every limit on input. freshet-scenario(5) states them for users. */
#pragma once

#define LIMIT_DOCUMENT_BYTES (256 << 20)
#define LIMIT_REQUEST_BYTES (64 << 20)
#define LIMIT_REQUEST_BATCH 1000
#define LIMIT_CONNECTIONS 2000
#define LIMIT_SOURCES 1000000
#define LIMIT_OUTPUTS 256
#define LIMIT_MEASURED_FLOWS (1 << 21)
#define LIMIT_MEASURED_SOURCES (1 << 17)
#define LIMIT_MEASURED_HISTOGRAMS 4096 /* sources with percentiles of their own */
#define LIMIT_ANSWERED_RANGES 4096     /* of addresses, on one interface */
#define LIMIT_CAPTURES 100000
#define LIMIT_NAME_BYTES 200
#define LIMIT_COPIES (1 << 24)  /* the stamp has 24 bits for the copy */
#define LIMIT_STRANDS (1 << 26) /* copies, times the members of an aggregate */
#define LIMIT_THREADS 64
#define LIMIT_STATES 1024
#define LIMIT_REPLICATIONS 10000
#define LIMIT_LAG 10080 /* slots that a series reaches back: a week of minutes */
#define LIMIT_PROFILE_POINTS 1000000
#define LIMIT_AGGREGATE 100000
#define LIMIT_BATCH 1000000
#define LIMIT_BURST 4000000000U /* a user's, in packets or bytes */
#define LIMIT_OBJECTS 1000000
#define LIMIT_VLAN_TAGS 8
#define LIMIT_MPLS_LABELS 8
#define LIMIT_TCP_POOL 1024
#define LIMIT_HISTOGRAM_CELLS 1000
#define LIMIT_BINS (1 << 24) /* of time, in an analysis */
#define LIMIT_FACTOR 1e6
#define LIMIT_RATE 1e10                /* arrivals a second, for one copy */
#define LIMIT_CHANGE_RATE 1e7          /* changes of state a second */
#define LIMIT_SECONDS 3.15576e9        /* 100 years */
#define LIMIT_EXACT 9007199254740991.0 /* 2^53 - 1: what every JSON reader keeps exactly */
