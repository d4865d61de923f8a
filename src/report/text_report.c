/* What was sent and what arrived, for a terminal. */
#include <inttypes.h>
#include <string.h>

#include "measure/stats.h"
#include "report/figure.h"
#include "report/report.h"
#include "report/template.h"
#include "trace/pcap/link_types.h"
#include "util/advice.h"
#include "util/limits.h"

#define MAX_OUTAGES 10

static void print_outages(const json_t *received, FILE *out)
{
    json_t *all = json_object_get(received, "outages");
    if (json_array_size(all) == 0)
        return;
    json_t *longest = json_array();
    for (size_t i = 0; i < json_array_size(all) && i < LIMIT_OUTAGES; i++)
        json_array_append(longest, json_array_get(all, i));
    while (json_array_size(longest) > MAX_OUTAGES) {
        size_t shortest = 0;
        for (size_t i = 1; i < json_array_size(longest); i++)
            if (report_number(json_array_get(longest, i), "duration") <=
                report_number(json_array_get(longest, shortest), "duration"))
                shortest = i;
        json_array_remove(longest, shortest);
    }
    fputc('\n', out);
    template_print_rows(out, longest, MAX_OUTAGES, json_array_size(all),
                        "OUTAGE AT=start:s,FOR=duration:s");
    json_decref(longest);
}

void report_print_flows(const char *title, const json_t *holder, FILE *out)
{
    template_print_table(out, title, json_object_get(holder, "flows"),
                         "SOURCE=name:text,ID=source:9,COPY=copy,RECEIVED=packets,LOST=lost,"
                         "MEAN=latency.mean:s,JITTER=jitter:s");
}

static void print_received(const json_t *received, FILE *out)
{
    bool is_timed = figure_find(received, "latency.max");
    template_print(out, received, "Received  {packets} packets: ");
    template_print(out, received,
                   figure_find(received, "loss") ? "{lost} lost ({loss:%})" : "loss not measured");
    template_print(out, received, ", {duplicates} duplicates, {reordered} reordered\n");
    template_print_nonzero(
        out, received,
        report_count(received, "foreign") == 1
            ? "Other     {foreign} packet that was not test traffic also arrived\n"
            : "Other     {foreign} packets that were not test traffic also arrived\n");
    template_print_nonzero(out, received,
                           "Left out  {unmeasured} were not measured: they have no stamp, or a "
                           "router need not forward them\n");
    template_print_nonzero(out, received,
                           "Link down {link_down} could not be sent, for want of a carrier or a "
                           "next hop; they make an outage, but are not lost\n");
    template_print_nonzero(out, received,
                           is_timed ? "Equal     {ambiguous} could not be told from equal packets\n"
                                    : "Equal     {ambiguous} could not be told from equal packets, "
                                      "so latency was not measured\n");
    if (is_timed)
        template_print(out, received,
                       "Latency   least {latency.min:s}, median {latency.p50:s}, 99th percentile "
                       "{latency.p99:s}, worst {latency.max:s}; jitter {jitter:s}, at most "
                       "{jitter_max:s} ({clock} timestamps)\n");
    if (figure_number(received, "latency.min") < 0)
        fputs("          some came before they were sent, so the two clocks disagree\n", out);
    if (figure_find(received, "pps"))
        template_print(out, received, "Rate      {pps:pps}, {bps:bit/s}\n");
    template_print_nonzero(out, received,
                           report_number(received, "longest_outage") > 0
                               ? "Outage    the longest lasted {longest_outage:s}\n"
                               : "Outage    one of up to {possible_outage:s} may be hidden by the "
                                 "receiver's own drops\n");
    template_print_nonzero(
        out, received,
        "Partial   {incomplete} datagrams lack a fragment, so they have not arrived\n");
    template_print_nonzero(
        out, received,
        "Cut       {cut} were cut short of where a stamp would be; capture whole frames\n");
    if (report_count(received, "capture_drops") + report_count(received, "untracked") > 0)
        template_print(out, received,
                       "Unseen    the receiver dropped {capture_drops} and had no room to track "
                       "{untracked}; they do not count as lost,\n"
                       "          so the tester's receiver was the limit\n");
    template_print_table(out, "", json_object_get(received, "sources"),
                         "SOURCE=name:text,ID=id:9,RECEIVED=packets,LOST=lost,LOSS=loss:%,"
                         "MEDIAN=latency.p50:s,P99=latency.p99:s,JITTER=jitter:s,MOS=mos:4,"
                         "RATE=pps:pps,LOAD=bps:bit/s,OUTAGE=longest_outage:s");
    print_outages(received, out);
    template_print_table(out, "", json_object_get(received, "ports"),
                         "PORT=name:text,RECEIVED=packets,BYTES=bytes,OWN DROPS=drops");
    report_print_flows("", received, out);
}

void report_print_recv(const json_t *report, FILE *out)
{
    print_received(report, out);
    report_print_verdict(report, out);
}

#define NOTABLE_BEHIND 0.1

static void print_output(const json_t *output, FILE *out)
{
    template_print(out, output,
                   *report_text(output, "file") ? "Output    {kind} {file}"
                                                : "Output    {kind} {target}");
    template_print_nonzero(out, output, ", through {backend}");
    template_print_nonzero(out, output, " ({mode})");
    template_print_nonzero(out, output, ": {reason}");
    fputc('\n', out);
    template_print_nonzero(out, output, "          failed: {error}\n");
    template_print_nonzero(
        out, output,
        "          {rejections} ICMP errors came back: the port is closed or out of reach\n");
    const json_t *replies = figure_find(output, "replies");
    if (json_is_false(json_object_get(replies, "measured")))
        fprintf(out,
                "          replies to a group or a broadcast are not measured; name one host%s\n",
                advise("receive", ", or add --receive IFACE", ""));
    else if (replies)
        template_print(out, replies, "          {packets} replies ({bytes:B})\n");
    if (figure_find(replies, "rtt"))
        template_print(out, replies,
                       "          round trip: least {rtt.min:s}, median {rtt.p50:s}, 99th "
                       "percentile {rtt.p99:s}, worst {rtt.max:s}\n");
    template_print_nonzero(
        out, replies,
        "          {overflow} more overflowed Freshet's own sockets; raise net.core.rmem_max\n");
    template_print_nonzero(out, output,
                           "          {connects} connections ({reconnects} of them reconnects), "
                           "{reply_bytes:B} of replies\n");
    bool lost_any =
        report_count(output, "connect_failures") + report_count(output, "disconnects") > 0;
    if (*report_text(output, "last_error"))
        template_print(
            out, output,
            lost_any ? "          {connect_failures} attempts failed and {disconnects} connections "
                       "were lost: {last_error}\n"
                     : "          the last error: {last_error}\n");
    template_print_nonzero(out, output,
                           "          {unmatched_replies} replies matched no query: they were late "
                           "or repeated, or had the wrong id or question\n");
    if (figure_number(output, "behind.longest") > NOTABLE_BEHIND)
        template_print(out, output,
                       "          Freshet's client thread was behind for {behind.time:s}, and "
                       "for {behind.longest:s} at a stretch\n");
    template_print_nonzero(
        out, figure_find(output, "backpressure"),
        "          back-pressure held up sending {stalls} times, for {time:s} in all\n");
    const char *reason;
    json_t *count;
    json_object_foreach (json_object_get(output, "drops"), reason, count) {
        const struct statistic *row = stats_find(drop_rows, reason);
        fprintf(out, "          dropped %s: %s\n",
                phrase_count((uint64_t)json_integer_value(count)).text, row ? row->help : reason);
    }
}

static void print_conversations(const json_t *source, FILE *out)
{
    static const char *const notes[] = {
        "{refused} are left out, because the capture has only their refusal",
        "{unanswered} are left out, because the capture has only their SYN",
        "{not_tcp} are left out, because they are UDP",
        "{without_opening} were given an opening",
        "{without_close} were given a close",
        "{with_holes} lack payload, so {missing_bytes:B} are played as zeros",
        "{with_split_datagrams} have datagrams over the MTU, which are split",
        "{differed} connections got other bytes than the capture has"};
    const json_t *conversations = json_object_get(source, "conversations");
    if (!conversations)
        return;
    template_print(out, source,
                   "Found     {conversations.found} conversations in {name}, of which "
                   "{conversations.playable} can be played\n");
    for (size_t i = 0; i < LENGTH(notes); i++) {
        char line[120];
        snprintf(line, sizeof line, "          %s\n", notes[i]);
        template_print_nonzero(out, conversations, line);
    }
}

static void print_source_details(const json_t *source, FILE *out)
{
    const json_t *reasons = json_object_get(source, "unusable_reasons");
    for (enum unusable reason = USABLE + 1; reasons && reason < UNUSABLES; reason++) {
        uint64_t count = report_count(reasons, unusable_name(reason));
        if (count > 0) {
            fprintf(out, "Unusable  %s", phrase_count(count).text);
            template_print(out, source, " in {name}: ");
            fprintf(out, "%s\n", unusable_meaning(reason));
        }
    }
    print_conversations(source, out);
    template_print_nonzero(out, source, "Filtered  {filtered} out of {name}\n");
    if (report_number(source, "slid") > 0)
        template_print(out, source, "Slid      {name} fell {slid:s} behind its schedule\n");
    const json_t *http = json_object_get(source, "http");
    if (!http)
        return;
    template_print(out, source, "HTTP      {name}: ");
    template_print(out, http,
                   "{responses} responses ({status.2xx} 2xx, {status.3xx} 3xx, {status.4xx} 4xx, "
                   "{status.5xx} 5xx)\n");
    if (report_count(http, "responses") > 0)
        template_print(out, http,
                       "          median {response_time.p50:s}, 99% {response_time.p99:s}, most "
                       "{response_time.max:s}\n");
    template_print(out, http,
                   "          {errors.connect} not connected, {errors.timeout} timed out, "
                   "{errors.broken} broken\n");
}

static void print_bottleneck(const char *name, FILE *out)
{
    const char *threads = advise("threads", "add --threads", "use more threads");
    fputs("Behind    the generator ", out);
    if (strcmp(name, "sending") == 0)
        fprintf(out, "could not keep up: sending took most of its time; %s, or lower the rate\n",
                threads);
    else if (strcmp(name, "drawing") == 0)
        fprintf(out, "could not keep up: its models took most of its time; %s, or lower the load\n",
                threads);
    else if (strcmp(name, BOTTLENECK_CLIENT) == 0)
        fprintf(out,
                "could not keep up: its client thread was too busy, or stalled; %s, or lower the "
                "load\n",
                advise("threads spread", "add --threads and --spread", "use more threads"));
    else if (strcmp(name, "queue") == 0)
        fputs("waited for a full queue\n", out);
    else
        fprintf(out, "was stalled, and could not keep up; %s\n",
                advise("cpus", "give it a free core with --cpus", "keep other work off its cores"));
}

static void print_shard(const json_t *shard, FILE *out)
{
    template_print(out, shard, "Shard     {index:9}/{count:9} on {host}");
    template_print_nonzero(out, shard, ", started {late:s} late");
    fputc('\n', out);
}

void report_print_run(const json_t *report, FILE *out)
{
    template_print(out, report, "Sent      {packets} packets ({bytes:B}) in {elapsed:s}");
    fputs(strcmp(report_text(report, "clock"), "virtual") == 0 ? " of virtual time" : "", out);
    template_print(out, report,
                   figure_find(report, "pps") ? ": {pps:pps}, {bps:bit/s}\n"
                                              : "; see each source for its rate\n");
    template_print(out, report, "Missed    {dropped} dropped and ");
    fputs(json_is_true(json_object_get(report, "skipped_is_estimate")) ? "about " : "", out);
    template_print(out, report, "{skipped} skipped, of {scheduled} scheduled\n");
    if (figure_find(report, "connections") || figure_find(report, "requests"))
        fputs("          " REPORT_ONE_PACKET "\n", out);
    template_print_nonzero(out, report,
                           "Impaired  {impaired} were dropped on purpose, by \"errors\"\n");
    if (*report_text(report, "bottleneck"))
        print_bottleneck(report_text(report, "bottleneck"), out);
    if (figure_number(report, "lateness.max") > 0)
        template_print(out, figure_find(report, "lateness"),
                       "Lateness  median {p50:s}, 99th percentile {p99:s}, worst {max:s}\n");
    const json_t *sources = json_object_get(report, "sources");
    size_t index;
    json_t *item;
    json_array_foreach (sources, index, item)
        print_source_details(item, out);
    json_array_foreach (json_object_get(report, "outputs"), index, item)
        print_output(item, out);
    if (json_object_get(report, "shard"))
        print_shard(json_object_get(report, "shard"), out);
    json_array_foreach (json_object_get(report, "shards"), index, item)
        print_shard(item, out);
    if (*report_missing_shards(report).text)
        fprintf(out, "Partial   %s\n", report_missing_shards(report).text);
    template_print_nonzero(out, report,
                           "Unseen    {without_receiver} were sent by runs that had no receiver\n");
    fprintf(out, "Seed      %" PRIu64 "\n\n", report_count(report, "seed"));
    template_print_rows(
        out, sources, TEMPLATE_MAX_ROWS, json_array_size(sources),
        "SOURCE=name:text,STATE=state:text,COPIES=count,PACKETS=packets,"
        "BYTES=bytes:B,DROPPED=dropped,SKIPPED=skipped,RATE=pps:pps,LOAD=bps:bit/s");
    report_print_outcomes(report, out);
    if (figure_find(report, "received")) {
        fputc('\n', out);
        print_received(figure_find(report, "received"), out);
    }
    report_print_verdict(report, out);
}
