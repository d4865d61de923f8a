#include "traffic/replay/segment.h"

#include <netinet/ip.h>
#include <netinet/tcp.h>

#define FRAGMENT_HEADER_BYTES 8
#define TCP_CWR 0x80

static void emit_piece(struct segmenter *segmenter, struct layers *layers, uint32_t end,
                       bool is_whole)
{
    edit_set_end(segmenter->piece, layers, end);
    if (layers->type == TYPE_PPPOE)
        put16(segmenter->piece + layers->network_at - 4, end - layers->network_at + 2);
    if (layers->type <= LARGEST_LLC_FRAME) {
        uint32_t llc_at = ETHERNET_BYTES + VLAN_BYTES * layers->tags;
        put16(segmenter->piece + llc_at - 2, end - llc_at);
    }
    if (is_whole)
        edit_fix_checksums(segmenter->piece, end, layers);
    else
        edit_fix_ip_checksum(segmenter->piece, layers);
    segmenter->emit(segmenter->context, &(struct ethernet_frame){segmenter->piece, end, end});
}

/* As a network card would. */
static bool cut_segments(struct segmenter *segmenter, const uint8_t *frame,
                         const struct layers *layers, uint32_t most)
{
    const uint8_t *tcp = frame + layers->transport_at;
    uint32_t headers = layers->transport_at + 4U * (tcp[12] >> 4);
    if (headers < layers->transport_at + TCP_BYTES || headers >= most || headers >= layers->end)
        return false;
    uint8_t *piece = segmenter->piece;
    for (uint32_t at = headers, index = 0, bytes; at < layers->end; at += bytes, index++) {
        bytes = layers->end - at < most - headers ? layers->end - at : most - headers;
        memcpy(piece, frame, headers);
        memcpy(piece + headers, frame + at, bytes);
        put32(piece + layers->transport_at + 4,
              get32(tcp + 4) + (at - headers) + (index && tcp[13] & TH_SYN));
        piece[layers->transport_at + 13] &= (uint8_t) ~(
            (at + bytes < layers->end ? TH_FIN | TH_PUSH : 0) | (index ? TCP_CWR | TH_SYN : 0));
        if (layers->version == 4)
            put16(piece + layers->network_at + 4, layers->fragment_id + index);
        struct layers own = *layers;
        emit_piece(segmenter, &own, headers + bytes, true);
    }
    return true;
}

/* Only the options that are marked for copying go in later fragments. */
static void blank_first_only_options(uint8_t *option, const uint8_t *end)
{
    for (size_t length; option + 1 < end && *option != IPOPT_END; option += length) {
        length = *option == IPOPT_NOP ? 1 : option[1];
        if (length == 0 || option + length > end)
            return;
        if (!IPOPT_COPIED(*option))
            memset(option, IPOPT_NOP, length);
    }
}

bool segment_into_fragments(struct segmenter *segmenter, const uint8_t *frame,
                            const struct layers *layers, uint32_t most)
{
    uint8_t *piece = segmenter->piece;
    bool adds_header = layers->version == 6 && !layers->fragment_header_at;
    uint32_t headers = layers->splittable_at + (adds_header ? FRAGMENT_HEADER_BYTES : 0);
    if (headers + 8 > most ||
        layers->fragment_offset + layers->end - layers->splittable_at > UINT16_MAX)
        return false;
    memcpy(piece, frame, layers->splittable_at);
    if (adds_header) {
        put32(piece + layers->splittable_at, (uint32_t)frame[layers->splittable_protocol_at] << 24);
        put32(piece + layers->splittable_at + 4, ++segmenter->next_id);
        piece[layers->splittable_protocol_at] = IPPROTO_FRAGMENT;
    }
    /* Packets that forbid fragmentation often share the id 0, which fragments cannot. */
    if (layers->version == 4 && !layers->is_fragment && layers->fragment_id == 0)
        put16(piece + layers->network_at + 4, ++segmenter->next_id);
    for (uint32_t at = layers->splittable_at, bytes; at < layers->end; at += bytes) {
        bytes = layers->end - at <= most - headers ? layers->end - at : (most - headers) / 8 * 8;
        uint32_t offset = layers->fragment_offset + at - layers->splittable_at;
        bool more = layers->more_fragments || at + bytes < layers->end;
        memcpy(piece + headers, frame + at, bytes);
        if (layers->version == 4)
            put16(piece + layers->network_at + 6, offset / 8 | (more ? IP_MF : 0));
        else
            put16(piece + headers - FRAGMENT_HEADER_BYTES + 2, offset | more);
        struct layers own = *layers;
        emit_piece(segmenter, &own, headers + bytes, false);
        if (layers->version == 4)
            blank_first_only_options(piece + layers->network_at + IPV4_BYTES, piece + headers);
    }
    return true;
}

bool segment_frame(struct segmenter *segmenter, struct ethernet_frame *frame,
                   const struct layers *layers, uint32_t most)
{
    if (!layers->version || layers->end > frame->length)
        return false;
    most = most < layers->network_at + UINT16_MAX ? most : layers->network_at + UINT16_MAX;
    if (layers->type <= LARGEST_LLC_FRAME && most > ETHERNET_BYTES + LARGEST_LLC_FRAME)
        most = ETHERNET_BYTES + LARGEST_LLC_FRAME;
    if (layers->end <= most) { /* only its trailer was too long, or its length was 0 */
        struct layers own = *layers;
        memcpy(segmenter->piece, frame->bytes, layers->end);
        emit_piece(segmenter, &own, layers->end, true);
        return true;
    }
    /* Segments would fail the check of an authentication header, and fragments do not. */
    bool is_signed = layers->version == 4 && layers->transport_at != layers->splittable_at;
    if (!layers->is_fragment && !is_signed &&
        layers_have(layers, IPPROTO_TCP, TCP_BYTES, frame->length) &&
        cut_segments(segmenter, frame->bytes, layers, most))
        return true;
    edit_fix_checksums(frame->bytes, frame->length, layers);
    return segment_into_fragments(segmenter, frame->bytes, layers, most);
}
