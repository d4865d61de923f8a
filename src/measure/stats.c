/*
 * One row for each statistic, in the order of a report's members: where it is, its unit, its merge
 * rule, and where it has them its title, its metric and the metric's help.
 */
#include "measure/stats.h"

#include <stddef.h>

#include "traffic/engine/input_stats.h"

/* The first cell of a row. OF is the struct that the table describes. */
#define TYPED(type, key, field) .name = (key), .member = {(type), offsetof(OF, field)}
#define AS(key, field) TYPED(TYPE_OF(((OF *)0)->field), key, field)
#define AT(field) AS(#field, field)
#define KEY(key) .name = (key), .member = {MEMBER_NONE, 0}
#define END .member = {MEMBER_NONE, sizeof(OF)}

/* clang-format off */
#define TYPE_OF(value) _Generic((value), uint64_t: MEMBER_COUNTER, double: MEMBER_NUMBER, \
    bool: MEMBER_FLAG, const char *: MEMBER_TEXT, json_t *: MEMBER_JSON)
#define STRUCT(field, rows) .members = (rows), TYPED(MEMBER_STRUCT, #field, field), FIGURE_TEXT
#define POINTER(field, rows) .members = (rows), TYPED(MEMBER_POINTER, #field, field), FIGURE_TEXT
#define LIST(field, rows) .members = (rows), TYPED(MEMBER_LIST, #field, field), FIGURE_TEXT
#define OBJECT(key, rows) .members = (rows), KEY(key), FIGURE_TEXT
#define WORDS(...) (const char *const[]){__VA_ARGS__, NULL}
#define COUNTER FIGURE_COUNT, MERGE_SUM
#define BYTES FIGURE_BYTES, MERGE_SUM
#define NAME FIGURE_TEXT, MERGE_FIRST

static const struct statistic counter_rows[] = {{KEY("*"), COUNTER}, {0}};

#define OF struct time_stats
#define MIN_ROW {AT(min), FIGURE_TIME, MERGE_MIN, "least"}
#define MEAN_ROW {AT(mean), FIGURE_TIME, MERGE_DERIVED}
#define MAX_ROW {AT(max), FIGURE_TIME, MERGE_MAX, "worst"}
#define P50_ROW {AT(p50), FIGURE_TIME, MERGE_DERIVED, "median"}
#define P99_ROW {AT(p99), FIGURE_TIME, MERGE_DERIVED, "p99"}
#define HISTOGRAM_ROW \
    {AT(histogram), FIGURE_TEXT, MERGE_DERIVED, .members = counter_rows, .is_optional = true}
const struct statistic time_rows[] = {
    MIN_ROW, MEAN_ROW, P50_ROW, P99_ROW, MAX_ROW, HISTOGRAM_ROW, {END}};
#define PERCENTILE_ROWS (time_rows + 2)
static const struct statistic flow_time_rows[] = {MIN_ROW, MEAN_ROW, MAX_ROW, {END}};

#undef OF
#define OF struct burst_stats
static const struct statistic burst_rows[] = {
    {AT(count), COUNTER, "Loss bursts"},
    {AT(mean), FIGURE_NUMBER, MERGE_MEAN, .weight = "count"},
    {AT(longest), FIGURE_COUNT, MERGE_MAX, "Longest burst"},
    {END}};

#undef OF
#define OF struct outage_stats
const struct statistic outage_rows[] = {
    {AT(start), FIGURE_TIME, MERGE_DERIVED}, {AT(duration), FIGURE_TIME, MERGE_DERIVED}, {END}};

#undef OF
#define OF struct port_stats
const struct statistic port_rows[] = {
    {AT(name), NAME, "Port"},
    {AT(packets), COUNTER, "Packets", "packets_total", "Stamped packets received."},
    {AT(bytes), BYTES, "Bytes", "bytes_total", "Bytes of stamped packets received."},
    {AT(drops), COUNTER, "Own drops", "drops_total",
     "Frames of any kind that the port itself dropped.", .quorum = QUORUM_ALL},
    {END}};

#undef OF
#define OF struct interval_stats
static const struct statistic interval_rows[] = {
    {AT(time), FIGURE_TIME, MERGE_OMIT}, {AT(packets), FIGURE_COUNT, MERGE_OMIT},
    {AT(pps), FIGURE_PPS, MERGE_OMIT},   {AT(bps), FIGURE_BPS, MERGE_OMIT},
    {AT(lost), FIGURE_COUNT, MERGE_OMIT}, {AT(loss), FIGURE_FRACTION, MERGE_OMIT},
    {AT(latency), FIGURE_TEXT, MERGE_OMIT, .members = PERCENTILE_ROWS},
    {END}};

#undef OF
#define OF struct received_stats
#define SEQUENCE_ROWS \
    {AT(packets), COUNTER, "Packets", "packets_total", "Stamped packets received."}, \
    {AT(lost), COUNTER, "Lost", "lost_packets", "Packets missing; a late arrival lowers it.", \
     .quorum = QUORUM_SENDERS}, \
    {AT(loss), FIGURE_FRACTION, MERGE_DERIVED, "Loss"}, \
    {AT(duplicates), COUNTER, "Duplicates", "duplicate_packets_total", "Packets received again."}, \
    {AT(reordered), COUNTER, "Reordered", "reordered_packets_total", \
     "Packets received out of order."}, \
    {STRUCT(loss_bursts, burst_rows), MERGE_MEMBERS}, \
    {AT(jitter), FIGURE_TIME, MERGE_MEAN, "Jitter", "jitter_seconds", "Interarrival jitter.", \
     .weight = "flow_count"}, \
    {AT(jitter_max), FIGURE_TIME, MERGE_MAX, "Jitter, worst", "jitter_max_seconds", \
     "The highest jitter of any flow.", .quorum = QUORUM_RECEIVERS}
#define RECEPTION_ROWS SEQUENCE_ROWS, \
    {AT(bytes), BYTES, "Bytes", "bytes_total", "Bytes of stamped packets received."}, \
    {STRUCT(latency, time_rows), MERGE_TIMES, "Latency", "latency_seconds", \
     "One-way latency since the start.", "statistic"}, \
    {AT(dscp), FIGURE_TEXT, MERGE_MEMBERS, .members = counter_rows}, \
    {AT(flow_count), COUNTER, "Flows"}, \
    {AT(excused), COUNTER, "Missed by the tester", "excused_packets", \
     "Packets missing through the receiver's own drops."}, \
    {AT(link_down), COUNTER, "Unsent, with the link down", "link_down_packets", \
     "Packets unsent for want of a carrier or next hop."}, \
    {AT(pps), FIGURE_PPS, MERGE_SUM, "Packet rate", "packets_per_second", \
     "The mean rate that has arrived.", .quorum = QUORUM_SENDERS}, \
    {AT(bps), FIGURE_BPS, MERGE_SUM, "Bit rate", "bytes_per_second", \
     "The mean rate that has arrived.", .quorum = QUORUM_SENDERS}, \
    {LIST(outages, outage_rows), MERGE_OUTAGES, .quorum = QUORUM_SENDERS}, \
    {AT(longest_outage), FIGURE_TIME, MERGE_MAX, "Longest outage", "longest_outage_seconds", \
     "The longest outage since the start.", .quorum = QUORUM_SENDERS}, \
    {AT(possible_outage), FIGURE_TIME, MERGE_MAX, "Possible outage", "possible_outage_seconds", \
     "The longest, with any that the receiver's own drops may explain.", .quorum = QUORUM_SENDERS, \
     .is_total = true}, \
    {AT(unmeasured), COUNTER, "Not measured", "unmeasured_packets", \
     "Packets sent that cannot be known on arrival.", .is_total = true}, \
    {AT(ambiguous), COUNTER, "Not told from equal ones", "ambiguous_packets", \
     "Replayed packets not told from equal ones.", .is_total = true}, \
    {AT(mos), FIGURE_NUMBER, MERGE_MIN, "MOS", "mos", "Estimated mean opinion score of speech.", \
     .is_optional = true}

const struct statistic flow_rows[] = {
    {AS("source", id), FIGURE_NUMBER, MERGE_SAME, "Id"},
    {AT(name), NAME, "Source", .is_optional = true},
    {AT(copy), FIGURE_NUMBER, MERGE_SAME, "Copy"},
    SEQUENCE_ROWS,
    {STRUCT(latency, flow_time_rows), MERGE_TIMES},
    {AS("dscp", last_dscp), FIGURE_COUNT, MERGE_FIRST},
    {END}};

const struct statistic received_source_rows[] = {
    {AT(name), NAME, "Source", .is_optional = true}, {AT(id), FIGURE_NUMBER, MERGE_SAME, "Id"},
    RECEPTION_ROWS,
    {LIST(intervals, interval_rows), MERGE_OMIT, .is_optional = true},
    {END}};

const struct statistic received_rows[] = {
    RECEPTION_ROWS,
    {AT(foreign), COUNTER, "Not test traffic", "foreign_packets_total", "Packets received without a stamp."},
    {AT(cut), COUNTER, "Captured too short"},
    {AT(incomplete), COUNTER, "Lacking a fragment", "incomplete_datagrams",
     "Datagrams that lack a fragment."},
    {AT(untracked), COUNTER, "Over the flow limit"},
    {AT(capture_drops), COUNTER, "Capture drops", "capture_drops_total",
     "Packets that the receiver dropped."},
    {AT(clock), NAME, "Timestamps"},
    {LIST(ports, port_rows), MERGE_BY_NAME},
    {LIST(sources, received_source_rows), MERGE_BY_NAME},
    {AT(flows), FIGURE_TEXT, MERGE_APPEND, .members = flow_rows, .is_optional = true},
    {LIST(intervals, interval_rows), MERGE_OMIT, .is_optional = true},
    {KEY("elapsed"), FIGURE_TIME, MERGE_MAX, "Elapsed"}, /* of recv */
    {END}};

#undef OF
#define OF struct lateness_stats
static const struct statistic lateness_rows[] = {
    {AT(mean), FIGURE_TIME, MERGE_DERIVED},
    {AT(total), FIGURE_TIME, MERGE_SUM, NULL, "lateness_seconds_total",
     "Summed over sent and dropped packets."},
    {END}};

static const struct statistic http_rows[] = {
    {KEY("responses"), COUNTER},
    {OBJECT("status", counter_rows), MERGE_MEMBERS},
    {OBJECT("errors", counter_rows), MERGE_MEMBERS},
    {KEY("unanswered"), COUNTER},
    {KEY("body_bytes"), BYTES},
    {OBJECT("response_time", PERCENTILE_ROWS), MERGE_TIMES},
    {0}};

#undef OF
#define OF struct conversation_stats
static const struct statistic conversation_rows[] = {
    {AT(found), COUNTER, "Found"},
    {AT(playable), COUNTER, "Playable"},
    {AT(refused), COUNTER, "Left out: refused"},
    {AT(unanswered), COUNTER, "Left out: unanswered"},
    {AT(not_tcp), COUNTER, "Left out: not TCP"},
    {AT(without_opening), COUNTER, "Given an opening"},
    {AT(without_close), COUNTER, "Given a close"},
    {AT(with_holes), COUNTER, "With holes"},
    {AT(missing_bytes), FIGURE_BYTES, MERGE_SUM, "Played as zeros"},
    {AT(with_split_datagrams), COUNTER, "With split datagrams"},
    {AT(differed), COUNTER, "Answered otherwise"},
    {END}};

#undef OF
#define OF struct input_stats
const struct statistic input_rows[] = {
    {AT(unusable), COUNTER, "Unusable"},
    {AT(unusable_reasons), FIGURE_TEXT, MERGE_MEMBERS, .members = counter_rows},
    {AT(filtered), COUNTER},
    {AT(slid), FIGURE_TIME, MERGE_MAX},
    {AT(streams), FIGURE_TEXT, MERGE_MAX},
    {AT(error), NAME, .is_optional = true},
    {POINTER(conversations, conversation_rows), MERGE_MEMBERS, .is_optional = true},
    {END}};

#undef OF
#define OF struct percentile_stats
static const struct statistic percentile_rows[] = {
    {AT(p50), FIGURE_TIME, MERGE_DERIVED, "median"}, {AT(p90), FIGURE_TIME, MERGE_DERIVED, "p90"},
    {AT(p99), FIGURE_TIME, MERGE_DERIVED, "p99"}, {AT(p999), FIGURE_TIME, MERGE_DERIVED, "p99.9"},
    MAX_ROW,
    {AT(histogram), FIGURE_TEXT, MERGE_DERIVED, .members = counter_rows, .is_optional = true},
    {END}};

#define CAUSE(cause, key, meaning) {key, {MEMBER_COUNTER, FAILURE_##cause * sizeof(uint64_t)}, \
    COUNTER, .help = (meaning), .is_optional = true}
const struct statistic failure_rows[] = {
    CAUSE(REFUSED, "refused", "the server or the device refused the connection"),
    CAUSE(UNREACHABLE, "unreachable", "the server was reported to be out of reach"),
    CAUSE(CONNECT_TIMEOUT, "connect_timeout", "nothing answered the attempt to connect"),
    CAUSE(TIMEOUT, "timeout", "the other end took longer than the timeout"),
    CAUSE(RESET, "reset", "the other end or the device reset the connection"),
    CAUSE(CLOSED, "closed", "the other end closed the connection too early"),
    CAUSE(BAD_RESPONSE, "bad_response", "the other end's message was malformed, or over a limit"),
    CAUSE(STATUS, "status", "the response had an error's status"),
    CAUSE(TLS, "tls", "the TLS handshake or the certificate's check failed"),
    CAUSE(BACKLOG, "backlog", "too many requests were waiting already"),
    CAUSE(NO_PORTS, "no_ports",
          "Freshet had no free source port or descriptor; use more addresses, or fewer connections"),
    CAUSE(NO_MEMORY, "no_memory",
          "Freshet had no memory for a connection or a reply; lower the load"),
    CAUSE(STOPPED, "stopped", "they were still open when their source was stopped"),
    {0}};
_Static_assert(sizeof failure_rows / sizeof *failure_rows == FAILURES, "a failure has no row");

#undef OF
#define OF struct outcome_stats
#define OUTCOME_ROWS(kind) \
    {AT(failed), COUNTER, "Failed"}, \
    {STRUCT(failures, failure_rows), MERGE_MEMBERS, NULL, kind "_failures_total", \
     "Those that failed, by cause.", "cause"}, \
    {AT(open), COUNTER, "Open", "open_" kind "s", "Those that have not ended yet."}, \
    {AT(overdue), COUNTER, "Overdue", "overdue_" kind "s", \
     "Those open or stopped whose answer is long overdue."}, \
    {AT(request_bytes), BYTES, "Bytes asked with", kind "_sent_bytes_total", \
     "Bytes of requests."}, \
    {AT(response_bytes), BYTES, "Bytes answered with", kind "_received_bytes_total", \
     "Bytes of responses."}, \
    {AT(goodput), FIGURE_BPS, MERGE_SUM, "Goodput", kind "_goodput_bytes_per_second", \
     "The mean rate of requests and responses together."}, \
    {STRUCT(response_time, percentile_rows), MERGE_TIMES, "Response", kind "_response_seconds", \
     "Response times since the start.", "statistic"}
const struct statistic connection_rows[] = {
    {AT(attempted), COUNTER, "Attempted", "attempted_connections_total", "Connections begun."},
    {AT(established), COUNTER, "Established", "established_connections_total",
     "Connections that the other end accepted."},
    {AT(completed), COUNTER, "Completed", "completed_connections_total",
     "Connections that made all their exchanges and closed."},
    OUTCOME_ROWS("connection"),
    {AT(peak_open), COUNTER, "Most open", "peak_open_connections", "The most open at once."},
    {AT(retransmissions), COUNTER, "Retransmissions", "retransmitted_segments_total",
     "Segments that the clients sent again."},
    {AT(own_drops), COUNTER, "Own drops", "connection_own_drops_total",
     "Frames that reached Freshet's ports, but that it had no room for.", .is_total = true},
    {STRUCT(connect_time, percentile_rows), MERGE_TIMES, "Connect", "connect_seconds",
     "Handshake times since the start.", "statistic"},
    {END}};
const struct statistic served_rows[] = {
    {AT(attempted), COUNTER, "Attempted", "attempted_connections_total", "Connections begun."},
    {AT(established), COUNTER, "Established"},
    {AT(completed), COUNTER, "Completed", "completed_connections_total", "Connections closed."},
    {AT(failed), COUNTER, "Failed"},
    {STRUCT(failures, failure_rows), MERGE_MEMBERS, NULL, "connection_failures_total",
     "Those that failed, by cause.", "cause"},
    {AT(open), COUNTER, "Open", "open_connections", "Those that have not ended yet."},
    {AT(peak_open), COUNTER, "Most open"},
    {AT(retransmissions), COUNTER, "Retransmissions", "retransmitted_segments_total",
     "Segments that the server sent again."},
    {AT(request_bytes), BYTES, "Bytes asked with"},
    {AT(response_bytes), BYTES, "Bytes answered with"},
    {END}};
const struct statistic request_rows[] = {
    {AS("sent", attempted), COUNTER, "Sent", "sent_requests_total", "Requests that fell due."},
    {AT(answered), COUNTER, "Answered", "answered_requests_total",
     "Requests that got a response, of any status."},
    {AT(completed), COUNTER, "Completed"},
    OUTCOME_ROWS("request"),
    {AS("retries", retransmissions), COUNTER, "Retries", "request_retries_total",
     "The times that a request was made again."},
    {AT(status), FIGURE_TEXT, MERGE_MEMBERS, NULL, "responses_total", "Responses, by status.",
     "status", .members = counter_rows},
    {END}};
#define OUTCOMES(key, kind, rows) {.members = (rows), TYPED(MEMBER_POINTER, key, outcomes[kind]), \
    FIGURE_TEXT, MERGE_MEMBERS, .is_optional = true}
#define ALL_OUTCOMES OUTCOMES("connections", ARRIVAL_CONNECTION, connection_rows), \
    OUTCOMES("requests", ARRIVAL_REQUEST, request_rows)

#undef OF
#define OF struct source_stats
#define SENT(field) AS(#field, sent.field)
#define SENT_ROWS \
    {SENT(scheduled), COUNTER, "Scheduled", "scheduled_packets_total", "Packets that fell due."}, \
    {SENT(packets), COUNTER, "Packets", "sent_packets_total", "Packets sent."}, \
    {SENT(bytes), BYTES, "Bytes", "sent_bytes_total", "Bytes sent."}, \
    {SENT(dropped), COUNTER, "Dropped", "dropped_packets_total", \
     "Packets that an output refused."}, \
    {SENT(skipped), COUNTER, "Skipped", "skipped_packets_total", \
     "Packets that were too late to send."}, \
    {SENT(impaired), COUNTER, NULL, "impaired_packets_total", \
     "Packets that a channel model removed."}
#define SETTING_ROWS \
    {AT(name), NAME, "Source"}, \
    {AT(state), FIGURE_TEXT, MERGE_STATE, "State", "running", "1 while the source is running.", \
     .words = WORDS("running")}, \
    {AT(model), NAME, "Model"}, \
    {AT(count), FIGURE_COUNT, MERGE_SAME, "Copies", "copies", "Copies of the source."}, \
    {AT(factor), FIGURE_NUMBER, MERGE_MAX, NULL, "factor", "The factor of the last rescale."}

const struct statistic setting_rows[] = {SETTING_ROWS, {END}};

const struct statistic source_rows[] = {
    SETTING_ROWS,
    SENT_ROWS,
    {AT(elapsed), FIGURE_TIME, MERGE_MAX, "Ran for"},
    {AT(pps), FIGURE_PPS, MERGE_DERIVED, "Packet rate", "sent_packets_per_second",
     "The mean rate over the time that the source has run."},
    {AT(bps), FIGURE_BPS, MERGE_DERIVED, "Bit rate", "sent_bytes_per_second",
     "The mean rate over the time that the source has run."},
    {STRUCT(lateness, lateness_rows), MERGE_MEMBERS},
    ALL_OUTCOMES,
    {TYPED(MEMBER_INLINE, "", details), .members = input_rows},
    {OBJECT("http", http_rows), MERGE_MEMBERS},
    {OBJECT("intervals", interval_rows), MERGE_OMIT},
    {END}};

#undef OF
#define OF struct round_trip_stats
static const struct statistic round_trip_rows[] = {
    MIN_ROW,
    {KEY("mean"), FIGURE_TIME, MERGE_DERIVED}, /* a sum may have it, as null */
    P50_ROW, P99_ROW, MAX_ROW, HISTOGRAM_ROW,
    {END}};

#undef OF
#define OF struct reply_stats
static const struct statistic reply_rows[] = {
    {AT(packets), COUNTER, NULL, "reply_packets_total", "Replies from the server."},
    {AT(bytes), BYTES},
    {AT(overflow), COUNTER},
    {POINTER(rtt, round_trip_rows), MERGE_TIMES, NULL, "round_trip_seconds",
     "Round trips since the output opened.", "statistic"},
    {AT(measured), FIGURE_TEXT, MERGE_MIN},
    {END}};

#undef OF
#define OF struct udp_stats
static const struct statistic udp_rows[] = {
    {AT(rejections), COUNTER}, {STRUCT(replies, reply_rows), MERGE_MEMBERS}, {END}};

#undef OF
#define OF struct backpressure_stats
static const struct statistic backpressure_rows[] = {
    {AT(stalls), COUNTER}, {AT(time), FIGURE_TIME, MERGE_SUM}, {END}};

#undef OF
#define OF struct behind_stats
static const struct statistic behind_rows[] = {
    {AT(time), FIGURE_TIME, MERGE_SUM}, {AT(longest), FIGURE_TIME, MERGE_MAX}, {END}};

#undef OF
#define OF struct tcp_stats
static const struct statistic tcp_rows[] = {
    {AT(connects), COUNTER}, {AT(reconnects), COUNTER},
    {AT(connect_failures), COUNTER}, {AT(disconnects), COUNTER},
    {AT(reply_bytes), BYTES},
    {STRUCT(backpressure, backpressure_rows), MERGE_MEMBERS},
    {STRUCT(behind, behind_rows), MERGE_MEMBERS},
    {AT(unmatched_replies), COUNTER, .is_optional = true},
    {AT(last_error), NAME},
    {END}};

#define DROP(reason, key, meaning) {key, {MEMBER_COUNTER, REFUSAL_##reason * sizeof(uint64_t)}, \
    COUNTER, .help = (meaning), .is_optional = true}
const struct statistic drop_rows[] = {
    DROP(NO_CARRIER, "no_carrier", "the link had no carrier; check the cable and the far end"),
    DROP(QUEUE_FULL, "queue_full",
         "the transmit queue was full; the link, its qdisc or the server is slower than this load"),
    DROP(TOO_BIG, "too_big", "they were over the MTU"),
    DROP(NOT_IP, "not_ip",
         "the interface carries only bare IP, and these frames were tagged or of another protocol"),
    DROP(UNREACHABLE, "unreachable",
         "the next hop did not answer, or a route or a firewall refused them"),
    DROP(NO_CONNECTION, "no_connection",
         "the server refused or closed the connection; check that it listens"),
    DROP(SLOW_DISK, "slow_disk", "the disk or the pipe could not keep up; a shorter snaplen writes less"),
    DROP(OUTPUT_FAILED, "output_failed", "the output had failed"),
    {0}};
_Static_assert(sizeof drop_rows / sizeof *drop_rows == REFUSALS, "a refusal has no row");

#undef OF
#define OF struct output_stats
const struct statistic output_rows[] = {
    {AT(name), NAME, "Output"}, {AT(kind), NAME, "Kind"}, {AT(target), NAME, "Target"},
    {AT(state), FIGURE_TEXT, MERGE_STATE, NULL, "up", "1 unless the output has failed.",
     .words = WORDS("open")},
    {AT(packets), COUNTER, "Packets", "sent_packets_total", "Packets sent."},
    {AT(bytes), BYTES, NULL, "sent_bytes_total", "Bytes sent."},
    {AT(dropped), COUNTER, "Dropped"},
    {STRUCT(drops, drop_rows), MERGE_MEMBERS, NULL, "dropped_packets_total",
     "Packets refused, by reason.", "reason"},
    {TYPED(MEMBER_INLINE, "", details)},
    {KEY("file"), NAME}, {KEY("backend"), NAME, "Backend"},
    {KEY("mode"), NAME}, {KEY("reason"), NAME},
    {KEY("carrier"), FIGURE_TEXT, MERGE_MIN, NULL, "carrier", "1 while the link has a carrier."},
    {TYPED(MEMBER_POINTER, "", socket.udp), .members = udp_rows},
    {TYPED(MEMBER_POINTER, "", socket.tcp), .members = tcp_rows},
    {AT(error), NAME, "Error", .is_optional = true},
    {END}};

#undef OF
#define OF struct check
static const struct statistic check_rows[] = {
    {AT(name), NAME}, {AT(metric), NAME},
    {AT(limit), FIGURE_NUMBER, MERGE_MAX},
    {AT(value), FIGURE_NUMBER, MERGE_DERIVED},
    {AT(passed), FIGURE_OUTCOME, MERGE_DERIVED},
    {AT(limited_by), FIGURE_TEXT, MERGE_DERIVED, .is_optional = true},
    {AT(unit), NAME, .is_optional = true},
    {END}};

#undef OF
#define OF struct verdict
const struct statistic verdict_rows[] = {
    {AT(passed), FIGURE_OUTCOME, MERGE_DERIVED},
    {AT(outcome), FIGURE_TEXT, MERGE_DERIVED, NULL, "outcome",
     "1 for the outcome of the sources' limits so far.", "outcome",
     WORDS("passed", "failed", "unjudged")},
    {LIST(checks, check_rows), MERGE_BY_NAME},
    {END}};

#undef OF
#define OF struct run_stats
const struct statistic run_rows[] = {
    {AT(seed), FIGURE_NUMBER, MERGE_SAME, "Seed"},
    {AT(clock), NAME, "Clock"},
    {AT(elapsed), FIGURE_TIME, MERGE_MAX, "Elapsed"},
    {AT(wall_time), FIGURE_TIME, MERGE_MAX, NULL, "uptime_seconds",
     "Time since the daemon started."},
    {TYPED(MEMBER_INLINE, "", shard)},
    SENT_ROWS,
    {AT(unusable), COUNTER},
    {AT(pps), FIGURE_PPS, MERGE_DERIVED, "Packet rate"},
    {AT(bps), FIGURE_BPS, MERGE_DERIVED, "Bit rate"},
    {STRUCT(lateness, PERCENTILE_ROWS), MERGE_TIMES, "Lateness", "lateness_seconds",
     "Lateness of packets since the start.", "statistic"},
    {AT(bottleneck), NAME, "Bottleneck"},
    {AT(skipped_is_estimate), FIGURE_TEXT, MERGE_MAX},
    {LIST(outputs, output_rows), MERGE_BY_NAME},
    {LIST(sources, source_rows), MERGE_BY_NAME},
    ALL_OUTCOMES,
    {POINTER(served, served_rows), MERGE_MEMBERS, .is_optional = true},
    {POINTER(received, received_rows), MERGE_MEMBERS, .is_optional = true},
    {POINTER(verdict, verdict_rows), MERGE_MEMBERS, .is_optional = true},
    {AT(states), FIGURE_TEXT, MERGE_OMIT, NULL, "sources", "Sources in each state.", "state",
     .members = counter_rows, .is_optional = true},
    {AT(unlisted), FIGURE_COUNT, MERGE_OMIT, NULL, "unlisted_sources",
     "Sources with no series of their own.", .is_optional = true},
    {AT(without_receiver), COUNTER, .is_optional = true},
    {AT(unchecked), COUNTER, .is_optional = true},
    {OBJECT("intervals", interval_rows), MERGE_OMIT},
    {KEY("error"), NAME},
    {KEY("start_at"), FIGURE_TIME, MERGE_FIRST},
    {OBJECT("warnings", NULL), MERGE_OMIT},
    /* These say who took part, and lab/fleet makes them anew. */
    {OBJECT("shard", NULL), MERGE_OMIT}, {OBJECT("shards", NULL), MERGE_OMIT},
    {OBJECT("missing", NULL), MERGE_OMIT}, {OBJECT("hosts", NULL), MERGE_OMIT},
    {OBJECT("problems", NULL), MERGE_OMIT},
    {END}};
/* clang-format on */
