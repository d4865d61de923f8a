/* Finds out which flow and number a packet is, from its stamp. */
#include "measure/meter.h"
#include "measure/voice.h"
#include "net/packet/merged.h"

/* Zeros and random bytes can look like RTP, so its sequence number must follow the stamp's too. */
static int codec_of(const uint8_t *payload, uint32_t length, const struct stamp *stamp)
{
    bool is_rtp = length >= RTP_BYTES + STAMP_BYTES && payload[0] == 0x80 &&
                  get16(payload + 2) == (uint16_t)(get16(payload + 8) + stamp->sequence);
    return is_rtp && voice_is_codec(payload[1] & 0x7f) ? payload[1] & 0x7f : -1;
}

static bool read_payload(const uint8_t *payload, uint32_t length, struct test_packet *packet)
{
    if (length < STAMP_BYTES)
        return false;
    const uint8_t *last = payload + length - STAMP_BYTES;
    /* A frame inside a tunnel may end with zeros in the place of an FCS. */
    if (!stamp_read(last, &packet->stamp) &&
        (length < STAMP_BYTES + FCS_BYTES || get32(payload + length - FCS_BYTES) != 0 ||
         !stamp_read(last - FCS_BYTES, &packet->stamp)))
        return false;
    packet->codec = codec_of(payload, length, &packet->stamp);
    return true;
}

/* An ICMP error can quote a whole packet, stamp and all. */
static bool is_icmp_error(uint8_t protocol, uint8_t type)
{
    return protocol == IPPROTO_ICMP ? type != 0 && type != 8
                                    : protocol == IPPROTO_ICMPV6 && type < 128;
}

static bool read_datagram(const struct datagram_ends *datagram, struct test_packet *packet)
{
    if (datagram->length < STAMP_BYTES || is_icmp_error(datagram->protocol, datagram->head[0]) ||
        !stamp_read(datagram->tail + DATAGRAM_END_BYTES - STAMP_BYTES, &packet->stamp))
        return false;
    packet->size += datagram->size;
    packet->codec =
        datagram->protocol == IPPROTO_UDP
            ? codec_of(datagram->head + UDP_BYTES, datagram->length - UDP_BYTES, &packet->stamp)
            : -1;
    return true;
}

/* A datagram has arrived only when all of it has. Its other fragments count as foreign, so that
 * every frame counts once. The packet's `size` starts as that of any tag that was taken off. */
static void add_fragment(struct meter *meter, const uint8_t *frame, const struct layers *layers,
                         struct test_packet *packet)
{
    const struct datagram_ends *datagram =
        fragments_add(&meter->fragments, frame, layers, packet->arrival, true);
    if (datagram && read_datagram(datagram, packet))
        meter_count(meter, packet);
    else
        meter->foreign++;
}

void meter_add_payload(struct meter *meter, const uint8_t *payload, uint32_t length, uint32_t size,
                       uint8_t dscp, nanos time)
{
    struct test_packet packet = {.size = size, .dscp = dscp, .arrival = time};
    if (meter->stamped == meter->limit)
        return;
    if (read_payload(payload, length, &packet))
        meter_count(meter, &packet);
    else
        meter->foreign++;
}

/* Where the payload of TCP or UDP starts, or 0. */
static uint32_t payload_at(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (layers_have(layers, IPPROTO_UDP, UDP_BYTES, length))
        return layers->transport_at + UDP_BYTES;
    if (!layers_have(layers, IPPROTO_TCP, TCP_BYTES, length))
        return 0;
    uint32_t at = layers->transport_at + 4U * (frame[layers->transport_at + 12] >> 4);
    return at <= layers->end ? at : 0;
}

static bool is_error(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    struct layers quoted = {0};
    return layers_have(layers, layers->protocol, 1, length) &&
           is_icmp_error(layers->protocol, frame[layers->transport_at]) &&
           (length < layers->end ||
            dissect_ip(frame, layers->transport_at + ICMP_BYTES, length, length, &quoted));
}

/* Goes into tunnels, whose packets may carry a call, or only a fragment or an error's quotation. */
static const struct layers *innermost(const uint8_t *frame, uint32_t length,
                                      const struct layers *layers, struct layers *inner)
{
    for (struct layers next;
         layers->version && !layers->is_fragment && dissect_inner(frame, length, layers, &next) &&
         next.version && (next.end == layers->end || next.is_fragment);
         layers = inner)
        *inner = next;
    return layers;
}

bool meter_recognise(const uint8_t *frame, uint32_t length, const struct layers *outer,
                     struct test_packet *packet)
{
    struct layers inner;
    const struct layers *layers = innermost(frame, length, outer, &inner);
    uint32_t start = layers->version && !layers->is_fragment && layers->end <= length
                         ? payload_at(frame, length, layers)
                         : 0;
    if (!start || merged_first_length(frame + start, layers->end - start) != layers->end - start)
        return false;
    packet->dscp = layers_traffic_class(outer, frame) >> 2;
    return read_payload(frame + start, layers->end - start, packet);
}

/* A message that takes no payload has its stamp in the frame's padding, and a wrong length in IP's
 * header hides one there too. */
static bool ends_with_lone_stamp(const uint8_t *frame, uint32_t length, uint32_t size, uint32_t end)
{
    struct stamp stamp;
    return length == size && length >= STAMP_BYTES && end != size &&
           stamp_read(frame + size - STAMP_BYTES, &stamp);
}

void meter_add_dissected(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                         const struct layers *layers, nanos time)
{
    if (meter->stamped == meter->limit)
        return;
    uint8_t dscp = layers->version ? layers_traffic_class(layers, frame) >> 2 : 0;
    struct layers inner;
    layers = innermost(frame, length, layers, &inner);
    /* By IP's length, so that padding and an FCS do not hide the stamp. */
    uint32_t end = layers->version ? layers->end : size;
    if (ends_with_lone_stamp(frame, length, size, end)) {
        meter_add_payload(meter, frame, size, size, dscp, time);
        return;
    }
    if (end <= length && layers->version && layers->is_fragment) {
        add_fragment(meter, frame, layers,
                     &(struct test_packet){.size = size - length, .dscp = dscp, .arrival = time});
        return;
    }
    if (end > length || is_error(frame, length, layers)) {
        meter->foreign++;
        meter->cut += !is_error(frame, length, layers);
        return;
    }
    uint32_t start = payload_at(frame, length, layers);
    start = end - start < STAMP_BYTES ? 0 : start; /* a wrong header length can cover the stamp */
    uint32_t at = start;
    do {
        uint32_t part = start ? merged_first_length(frame + at, end - at) : end;
        meter_add_payload(meter, frame + at, part, size - (end - start) + part, dscp, time);
        at += part;
    } while (at < end);
}

void meter_add_frame(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                     nanos time)
{
    struct layers layers;
    dissect_frame(frame, length, size, &layers);
    meter_add_dissected(meter, frame, length, size, &layers, time);
}
