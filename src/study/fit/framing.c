#include "study/fit/framing.h"

#include <math.h>
#include <netinet/in.h>
#include <string.h>

#include "net/packet/stamp.h"
#include "report/report.h"
#include "study/fit/arrivals/sizes.h"
#include "util/json_build.h"
#include "util/units.h"

#define LARGEST_USUAL_FRAME (ETHERNET_BYTES + 1500)

/* The stamp is worth raising this share of the packets for. */
#define FEW 0.005
#define STAMP_COST 0.05 /* or, for a single source, adding this share to the bytes */

#define IPV6_SERVER "2001:2:0:1::1"
#define FIRST_PORT 1024

const char *const carrier_names[CARRIERS] = {"udp", "tcp", "icmp", "rtp", "other"};

double framing_header_bytes(struct framing framing)
{
    enum carrier carrier = framing.carrier;
    return ETHERNET_BYTES + (framing.is_ipv6 ? IPV6_BYTES : IPV4_BYTES) +
           (carrier == CARRIER_TCP   ? TCP_BYTES
            : carrier == CARRIER_RTP ? UDP_BYTES + RTP_BYTES
                                     : UDP_BYTES);
}

static size_t count_below(struct sample sizes, double size)
{
    size_t count = 0;
    for (size_t i = 0; i < sizes.count; i++)
        count += sizes.at[i] < size;
    return count;
}

static bool keeps_stamp(struct framing framing, struct sample sizes)
{
    size_t raised = count_below(sizes, framing_header_bytes(framing) + STAMP_BYTES);
    return framing.needs_stamp || (double)raised <= FEW * (double)sizes.count;
}

static double least_size(struct framing framing, struct sample sizes)
{
    return framing_header_bytes(framing) + (keeps_stamp(framing, sizes) ? STAMP_BYTES : 0);
}

struct framing framing_of_flow(const struct traced_flow *flow)
{
    uint8_t protocol = flow->key.protocol;
    enum carrier carrier = CARRIER_OTHER;
    if (protocol == IPPROTO_UDP)
        carrier = flow_is_rtp(flow) ? CARRIER_RTP : CARRIER_UDP;
    else if (protocol == IPPROTO_TCP)
        carrier = CARRIER_TCP;
    else if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6)
        carrier = CARRIER_ICMP;
    return (struct framing){carrier, flow->dscp, flow->key.version == 6, false};
}

static double bytes_when_raised(struct sample sizes, double least)
{
    double bytes = 0;
    for (size_t i = 0; i < sizes.count; i++)
        bytes += fmax(sizes.at[i], least);
    return bytes;
}

struct framing framing_of_workload(const struct workload *workload)
{
    uint64_t by_carrier[CARRIERS] = {0}, by_dscp[DSCPS] = {0}, by_version[2] = {0};
    uint64_t half = workload->times.count / 2;
    struct framing plain = {.carrier = CARRIER_UDP, .needs_stamp = true}, framing = plain;
    for (size_t i = 0; i < workload->flows.count; i++) {
        const struct traced_flow *flow = &workload->flows.at[i];
        struct framing own = framing_of_flow(flow);
        by_carrier[own.carrier] += flow->packets;
        by_version[own.is_ipv6] += flow->key.version ? flow->packets : 0;
        if ((by_dscp[own.dscp] += flow->packets) > half)
            framing.dscp = own.dscp;
    }
    by_carrier[CARRIER_UDP] += by_carrier[CARRIER_RTP] > half ? 0 : by_carrier[CARRIER_RTP];
    for (enum carrier carrier = CARRIER_TCP; carrier < CARRIER_OTHER; carrier++)
        if (by_carrier[carrier] > by_carrier[framing.carrier])
            framing.carrier = carrier;
    framing.is_ipv6 = by_version[1] > by_version[0];
    struct sample sizes = workload->sizes;
    framing.needs_stamp = bytes_when_raised(sizes, least_size(framing, sizes)) <=
                          (1 + STAMP_COST) * bytes_when_raised(sizes, least_size(plain, sizes));
    return framing;
}

void framing_hold_sizes(struct framing framing, struct sample sizes, json_t *notes)
{
    double least = least_size(framing, sizes);
    size_t small = count_below(sizes, least);
    size_t large = sizes.count - count_below(sizes, LARGEST_FRAME + 1);
    for (size_t i = 0; i < sizes.count; i++)
        sizes.at[i] = fmin(fmax(sizes.at[i], least), LARGEST_FRAME);
    if (small)
        json_add_sentence(notes,
                          "Sizes too small for the headers%s, %s of %s, were raised to %.0f bytes.",
                          keeps_stamp(framing, sizes) ? " and the stamp" : "",
                          phrase_count(small).text, phrase_count(sizes.count).text, least);
    if (large)
        json_add_sentence(notes,
                          "Sizes too large for an IP packet, %s of %s, were cut to %d bytes.",
                          phrase_count(large).text, phrase_count(sizes.count).text, LARGEST_FRAME);
}

double framing_share_cut(struct sample sizes)
{
    double bytes = 0, cut = 0;
    for (size_t i = 0; i < sizes.count; i++) {
        bytes += sizes.at[i];
        cut += fmax(sizes.at[i] - LARGEST_FRAME, 0);
    }
    return cut > 0 ? cut / bytes : 0;
}

json_t *dscp_json(uint8_t dscp)
{
    int group = dscp >> 3, rest = dscp & 7;
    if (dscp == 46)
        return json_string("EF");
    if (rest == 0)
        return json_sprintf("CS%d", group);
    if (group >= 1 && group <= 4 && rest % 2 == 0)
        return json_sprintf("AF%d%d", group, rest / 2);
    return json_integer(dscp);
}

static void add_packet(struct framing framing, bool is_speech, json_t *source)
{
    json_t *packet = json_object();
    if (!is_speech && framing.carrier != CARRIER_UDP && framing.carrier != CARRIER_OTHER)
        report_set(packet, "protocol", json_string(carrier_names[framing.carrier]));
    if (framing.is_ipv6)
        report_set(packet, "dst", json_string(IPV6_SERVER));
    if (framing.dscp)
        report_set(packet, "dscp", dscp_json(framing.dscp));
    if (json_object_size(packet) > 0)
        json_object_set(source, "packet", packet);
    json_decref(packet);
}

/* A drawn size is raised as it runs, but a constant that is too small is an error. */
static json_t *raised(json_t *size, double least)
{
    for (size_t i = 0; i < json_array_size(size); i++)
        json_array_set_new(size, i, raised(json_array_get(size, i), least));
    return json_is_number(size) && json_number_value(size) < least ? json_integer(llround(least))
                                                                   : json_incref(size);
}

void framing_apply(struct framing framing, bool is_speech, struct sample sizes, json_t *source,
                   json_t *notes)
{
    if (is_speech)
        framing = (struct framing){CARRIER_RTP, framing.dscp, framing.is_ipv6, false};
    add_packet(framing, is_speech, source);
    if (sizes.count == 0)
        return;
    if (!json_object_get(json_object_get(source, "arrivals"),
                         "states")) { /* those have their own */
        if (!json_object_get(source, "size"))
            report_set(source, "size", fit_sizes(sizes));
        report_set(source, "size",
                   raised(json_object_get(source, "size"), least_size(framing, sizes)));
    }
    if (!keeps_stamp(framing, sizes)) {
        report_set(source, "stamp", json_false());
        json_add_sentence(notes, "Some packets are too small for the stamp, so it is left out. To "
                                 "measure loss and latency, remove \"stamp\", which raises them.");
    }
    double most = sample_moments(sizes).most;
    if (most > LARGEST_USUAL_FRAME)
        json_add_sentence(notes,
                          "Frames reach %.0f bytes, so an interface needs an MTU of %.0f to send "
                          "them. A capture made with offloads off has the wire's own sizes.",
                          most, most - ETHERNET_BYTES);
}

void framing_spread(json_t *source, size_t flows)
{
    json_int_t copies = json_integer_value(json_object_get(source, "count"));
    if (flows < 2 || (json_int_t)flows <= copies ||
        strcmp(report_text(json_object_get(source, "arrivals"), "model"), "speech") == 0)
        return;
    if (!json_object_get(source, "packet"))
        report_set(source, "packet", json_object());
    size_t last = (size_t)fmin(FIRST_PORT + (double)flows - 1, UINT16_MAX);
    report_set(json_object_get(source, "packet"), "src_port",
               json_sprintf("%d-%zu", FIRST_PORT, last));
}
