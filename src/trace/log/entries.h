/* What the rows of a web server's log or a flow log say, beside their times and sizes. */
#pragma once

#include "trace/pcap/flows.h"
#include "trace/table/exact.h"
#include "util/memory.h"

enum log_kind {
    LOG_NONE,
    LOG_OF_REQUESTS,
    LOG_OF_FLOWS
};

struct logged_request {
    uint64_t client;  /* a hash of the address */
    uint64_t visitor; /* and of that with the user agent */
    const char *path; /* without its query; NULL where the request line is no HTTP */
    bool is_get;
};

/* Of each pair, the first is from the key's source. */
struct logged_flow {
    struct flow_key key;
    bool is_answered, is_reset;
    double duration;
    double payload[2], packets[2]; /* the packets are 0 where the log does not count them */
};

struct log_entry {
    exact time;
    double size;
    size_t line;
    union {
        struct logged_request request;
        struct logged_flow flow;
    };
};

/* Zeroed, it is no log. */
struct log_entries {
    enum log_kind kind;
    bool lists_directions; /* a flow's two directions may be two rows, as in NetFlow */
    struct log_entry *at;  /* one for each of the trace's rows */
    size_t count, capacity;
    size_t skipped; /* lines that could not be read */
    bool is_cut;    /* its compressed stream ends early */
    bool lacks_bytes,
        lacks_durations; /* in every row of a flow log, so their 0 is no measurement */
    struct arena paths;
};
