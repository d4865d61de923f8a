/* Every limit on input. freshet-limits(7) states them for users, and a test compares the two. */
#pragma once

#include <stddef.h>

/* Files of text */
#define LIMIT_DOCUMENT_BYTES (256 << 20)
#define LIMIT_JSON_DEPTH 2048 /* Jansson's own */
#define LIMIT_LINE_BYTES 32768
#define LIMIT_LINE_CELLS 1024
#define LIMIT_IDLE_LINES 4000000 /* empty, or comments; a spreadsheet has 1,048,576 rows */
#define LIMIT_TITLE_LINES 50
#define LIMIT_FOOTER_LINES 12
#define LIMIT_VALUE 1e100 /* so that sums of squares can be held */

/* Scenarios */
#define LIMIT_SOURCES 1000000
#define LIMIT_OUTPUTS 256
#define LIMIT_NAME_BYTES 200
#define LIMIT_COPIES (1 << 24)  /* the stamp has 24 bits for the copy */
#define LIMIT_STRANDS (1 << 26) /* copies, times the members of an aggregate */
#define LIMIT_PROFILE_POINTS 1000000
#define LIMIT_BATCH 1000000
#define LIMIT_VLAN_TAGS 8
#define LIMIT_MPLS_LABELS 8
#define LIMIT_LAYERS 32
#define LIMIT_HEADER_BYTES 9216 /* of all of a source's layers */
#define LIMIT_VARIED_FIELDS 64
#define LIMIT_SEGMENTS 127 /* all that an SRH holds */
#define LIMIT_RANGE_VALUES 65536
#define LIMIT_TCP_POOL 1024
#define LIMIT_REQUEST_POOL 1000000
#define LIMIT_STREAMS 10000
#define LIMIT_DNS_SOCKETS 256
#define LIMIT_BACKLOG 10000000
#define LIMIT_HTTP_PATH_BYTES 8192
#define LIMIT_HTTP_HEADERS 100
#define LIMIT_HTTP_BODY_BYTES (16 << 20)
#define LIMIT_HTTP_HEADER_BYTES 65536
#define LIMIT_FACTOR 1e6
#define LIMIT_SECONDS 3.15576e9        /* 100 years */
#define LIMIT_EXACT 9007199254740991.0 /* 2^53 - 1: what every JSON reader keeps exactly */

/* Models and distributions */
#define LIMIT_RATE 1e10       /* arrivals a second, for one copy */
#define LIMIT_CHANGE_RATE 1e7 /* changes of state a second */
#define LIMIT_STEPS_PER_PACKET 1e4
#define LIMIT_STATES 1024
#define LIMIT_AGGREGATE 100000
#define LIMIT_LAG 10080 /* slots that a series reaches back: a week of minutes */
#define LIMIT_WARM_UP 100000
#define LIMIT_BURST 4000000000U /* a user's, in packets or bytes */
#define LIMIT_OBJECTS 1000000
#define LIMIT_PARTS 64 /* of a mixture, or phases */
#define LIMIT_MIXTURE_DEPTH 8
#define LIMIT_PHASE_JUMPS 1e6
#define LIMIT_SHAPE 1e6
#define LIMIT_POPULATION 1e15
#define LIMIT_TABULATED ((size_t)1 << 18) /* whole numbers on each side of the mode */

/* Connections */
#define LIMIT_MESSAGE_BYTES 2000000000 /* less than half of TCP's sequence numbers */
#define LIMIT_CONNECTION_PATH_BYTES 2048
#define LIMIT_OPEN_CONNECTIONS 100000000 /* on one thread */

/* Captures */
#define LIMIT_CAPTURES 100000
#define LIMIT_CONVERSATION_BYTES 2000000000 /* so that each stream fits one message */
#define LIMIT_FRAME_BYTES 262144
#define LIMIT_BLOCK_BYTES ((size_t)16 << 20)
#define LIMIT_CAPTURE_INTERFACES 65536
#define LIMIT_NETWORKS 4096
#define LIMIT_FILTER_BYTES 16384

/* Runs and the control socket */
#define LIMIT_THREADS 64
#define LIMIT_SHARDS 65536
#define LIMIT_REPLICATIONS 10000
#define LIMIT_REQUEST_BYTES (64 << 20)
#define LIMIT_REQUEST_BATCH 1000
#define LIMIT_CONNECTIONS 2000

/* The Open Traffic Generator API */
#define LIMIT_OTG_BODY_BYTES (8 << 20)
#define LIMIT_OTG_PORTS 64 /* a flow keeps a bit for each */
#define LIMIT_OTG_FLOWS 4096
#define LIMIT_OTG_VALUES 1048576 /* that the patterns of one request list */
#define LIMIT_OTG_SIZES 1024
#define LIMIT_OTG_CAPTURE_BYTES (64 << 20)

/* Measuring */
#define LIMIT_PLOTTED_SOURCES 12 /* with intervals of their own, for a page */
#define LIMIT_MEASURED_FLOWS (1 << 21)
#define LIMIT_MEASURED_SOURCES (1 << 17)
#define LIMIT_MEASURED_HISTOGRAMS 4096   /* sources with percentiles of their own */
#define LIMIT_REPLAYED_IN_FLIGHT 1048576 /* that the receiver can still know again */
#define LIMIT_ANSWERED_RANGES 4096       /* of addresses, on one interface */
#define LIMIT_OUTAGES 100                /* in one list */
#define LIMIT_PARTIAL_DATAGRAMS 8192
#define LIMIT_TRIAL_SIZES 64
#define LIMIT_TRIAL_REPEATS 1000

/* Analysis */
#define LIMIT_BINS (1 << 24) /* of time */
#define LIMIT_HISTOGRAM_CELLS 1000
#define LIMIT_UTILIZATIONS 16
#define LIMIT_CLUSTER_ROWS 2000000
#define LIMIT_CLUSTER_COLUMNS 256
#define LIMIT_CLUSTER_CLASSES 1000 /* of k-means */
#define LIMIT_TREE_ROWS 50000
