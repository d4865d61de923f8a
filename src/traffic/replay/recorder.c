#include "traffic/replay/recorder.h"

#include <math.h>
#include <stdlib.h>

#include "traffic/replay/rewrite.h"
#include "util/log.h"
#include "util/text.h"

#define LONG_GAP (60 * SECOND)
#define GAP_WHERE_NONE_IS_KNOWN MILLISECOND

nanos recorder_closing_gap(const struct recorder *recorder)
{
    nanos most = nanos_round((double)recorder->options->most_gap * recorder->options->multiplier);
    if (recorder->track_span <= 0)
        return most > 0 ? nanos_min(most, GAP_WHERE_NONE_IS_KNOWN) : GAP_WHERE_NONE_IS_KNOWN;
    return nanos_max(nanos_round(recorder->track_span / (double)(recorder->track_records - 1)), 1);
}

static nanos limit_gap(struct recorder *recorder, nanos gap)
{
    const struct replay_options *options = recorder->options;
    if (options->most_gap > 0) /* it limits the sleep, which comes after the multiplier */
        return nanos_min(gap, nanos_round((double)options->most_gap * options->multiplier));
    if (UNLIKELY(gap > LONG_GAP) && !recorder->has_warned_of_gap && options->pps == 0 &&
        options->bps == 0) {
        log_warning("%s has a gap of %s; --maxsleep MS shortens such gaps",
                    recorder->playlist->tracks[recorder->playlist->current].name,
                    phrase_time(nanos_to_seconds(gap)).text);
        recorder->has_warned_of_gap = true;
    }
    return gap;
}

static nanos gap_before_record(struct recorder *recorder)
{
    size_t track = recorder->options->merges ? 0 : recorder->playlist->current;
    nanos gap = 0;
    if (track != recorder->track || recorder->starts_pass) {
        gap = recorder->frames ? recorder_closing_gap(recorder) : 0;
        recorder->track = track;
        recorder->track_records = 0;
        recorder->track_span = 0;
        recorder->latest = -1;
    }
    /* A timestamp that goes back is sent at once, and moves no later one. */
    if (recorder->record->has_time && recorder->record->time > recorder->latest) {
        if (recorder->latest >= 0) {
            gap = limit_gap(recorder, recorder->record->time - recorder->latest);
            recorder->track_span += (double)gap;
        }
        recorder->latest = recorder->record->time;
    }
    recorder->track_records++;
    return gap;
}

static void emit(void *context, const struct ethernet_frame *frame)
{
    struct recorder *recorder = context;
    struct recorded header = recorder->header;
    header.gap = recorder->is_timed ? 0 : gap_before_record(recorder);
    header.length = header.flags & RECORDED_TOO_BIG ? 0 : frame->length;
    header.size = frame->size;
    header.flags |= recorder->starts_pass ? RECORDED_STARTS_PASS : 0;
    recorder->is_timed = true;
    recorder->starts_pass = false;
    recorder->frames++;
    recorder->bytes += replay_counted_size(recorder->setting, &header);
    recorder->span += (double)header.gap;
    tape_append(recorder->tape, header, frame->bytes);
}

static void count(const struct recorder *recorder, counter *total, uint64_t amount)
{
    if (recorder->playlist->pass == 0)
        counter_add(total, amount);
}

static void pad(struct ethernet_frame *frame, struct layers *layers)
{
    memset(frame->bytes + frame->length, 0, frame->size - frame->length);
    frame->length = frame->size;
    dissect_frame(frame->bytes, frame->length, frame->size, layers);
}

static void shorten(struct ethernet_frame *frame, struct layers *layers)
{
    frame->size = frame->length;
    if (!layers->version || layers->end <= frame->length)
        return;
    edit_set_end(frame->bytes, layers, frame->length);
    if (!layers->is_fragment && layers_have(layers, IPPROTO_UDP, UDP_BYTES, frame->length))
        put16(frame->bytes + layers->transport_at + 4, frame->length - layers->transport_at);
}

static bool completes_packet(struct recorder *recorder, struct ethernet_frame *frame,
                             struct layers *layers)
{
    uint64_t abandoned = 0;
    recorder->reassembly = recorder->reassembly ? recorder->reassembly : reassembly_create();
    bool is_whole = reassembly_add(recorder->reassembly, frame, layers, &abandoned);
    count(recorder, &recorder->unusable[UNUSABLE_LONE_FRAGMENT], abandoned);
    return is_whole;
}

static enum unusable emit_to_sink(struct recorder *recorder, struct ethernet_frame *frame,
                                  struct layers *layers)
{
    if (layers->is_fragment && !completes_packet(recorder, frame, layers))
        return USABLE;
    /* A gap before any other packet delays nothing. */
    if (!recorder->is_timed && layers_have_ports(layers, frame->length)) {
        recorder->span += (double)gap_before_record(recorder);
        recorder->is_timed = true;
        recorder->starts_pass = false;
        recorder->frames++;
    }
    return recorder->sink.take(recorder->sink.context, frame, layers,
                               nanos_round(fmin(recorder->span, LIMIT_SECONDS * 1e9)));
}

static enum unusable emit_payload(struct recorder *recorder, struct ethernet_frame *frame,
                                  struct layers *layers)
{
    if (layers->is_fragment && layers->protocol == IPPROTO_UDP &&
        !completes_packet(recorder, frame, layers))
        return USABLE;
    uint32_t payload_at = layers->transport_at + UDP_BYTES;
    if (!layers_have(layers, IPPROTO_UDP, UDP_BYTES, frame->length) || payload_at > UINT16_MAX)
        return UNUSABLE_NOT_UDP;
    uint32_t held = (layers->end < frame->length ? layers->end : frame->length) - payload_at;
    uint32_t claimed = get16(frame->bytes + layers->transport_at + 4) - (uint32_t)UDP_BYTES;
    held = claimed < held ? claimed : held;
    recorder->header.payload_at = (uint16_t)payload_at;
    recorder->header.payload_bytes = (uint16_t)held;
    recorder->header.flags |= held > UINT16_MAX ? RECORDED_TOO_BIG : 0;
    recorder->header.flow = (uint16_t)flow_hash(frame, layers);
    recorder->header.traffic_class = layers_traffic_class(layers, frame->bytes);
    emit(recorder, frame);
    return USABLE;
}

/* The largest frame that the MTU allows, or 0. */
static uint32_t largest_frame(const struct recorder *recorder, const struct ethernet_frame *frame,
                              const struct layers *layers)
{
    uint32_t asked = (uint32_t)recorder->options->mtu;
    uint32_t by_option = asked ? asked + ETHERNET_BYTES + VLAN_BYTES * layers->tags : 0;
    /* The kernel allows for one tag, and for that only when it is 802.1Q. */
    uint32_t by_link = recorder->setting->mtu + ETHERNET_BYTES +
                       (get16(frame->bytes + 2 * MAC_BYTES) == TYPE_VLAN ? VLAN_BYTES : 0);
    return recorder->setting->mtu == 0 || (by_option && by_option < by_link) ? by_option : by_link;
}

static void emit_within_mtu(struct recorder *recorder, struct ethernet_frame *frame,
                            struct layers *layers)
{
    uint32_t most = largest_frame(recorder, frame, layers);
    if (most == 0 || (frame->size <= most && !layers->has_zero_length)) {
        emit(recorder, frame);
        return;
    }
    if (frame->length < frame->size)
        pad(frame, layers);
    if (segment_frame(&recorder->segmenter, frame, layers, most))
        return;
    recorder->header.flags |= frame->size > most ? RECORDED_TOO_BIG : 0;
    emit(recorder, frame);
}

static enum side side_of(struct recorder *recorder, const struct ethernet_frame *frame,
                         const struct layers *layers)
{
    const struct networks *clients = &recorder->options->clients;
    if (recorder->sides)
        return sides_judge(recorder->sides, frame, layers);
    bool is_server =
        clients->count > 0 && layers->address_bytes &&
        !networks_contain(clients, frame->bytes + layers->src_at, layers->address_bytes);
    return is_server ? SIDE_SERVER : SIDE_CLIENT;
}

static bool has_checksum_that(const struct recorder *recorder, const struct ethernet_frame *frame,
                              const struct layers *layers, const uint16_t *ports,
                              bool (*test)(const uint8_t *, uint32_t, const struct layers *))
{
    return test(frame->bytes, frame->length, layers) ||
           (recorder->tunnels &&
            edit_finds_inside(frame->bytes, frame->length, layers, ports, test));
}

static void settle_checksums(struct recorder *recorder, struct ethernet_frame *frame,
                             const struct layers *layers, bool recomputes)
{
    const struct replay_options *options = recorder->options;
    const uint16_t *ports = options->rewrites.ports;
    if (recomputes && recorder->tunnels)
        edit_fix_nested_checksums(frame->bytes, frame->length, layers, ports);
    else if (recomputes)
        edit_fix_checksums(frame->bytes, frame->length, layers);
    /* One look here saves each clone from summing the payload. Only a stream's count is fixed. */
    bool may_be_cloned =
        !recorder->tape->streams || recorder->setting->count > 1 || options->unique_ip;
    if (recomputes || (may_be_cloned &&
                       !has_checksum_that(recorder, frame, layers, ports, edit_checksum_is_wrong)))
        recorder->header.flags |= RECORDED_CHECKSUMS_HOLD;
}

/* Clones move within a map's network, so a small one makes them repeat each other's addresses. */
static void check_room_for_clones(struct recorder *recorder, const uint8_t *frame, uint32_t length,
                                  struct layers layers)
{
    const struct replay_options *options = recorder->options;
    double clones = recorder->setting->count *
                    (options->unique_ip && options->passes ? (double)options->passes : 1);
    if (clones <= 1 || options->address_step == 0 || recorder->has_warned_of_room ||
        recorder->playlist->pass > 0)
        return;
    for (struct layers inner; recorder->tunnels && dissect_inner(frame, length, &layers, &inner);)
        layers = inner;
    if (!layers.version)
        return;
    uint32_t bits =
        rewrite_free_bits(&options->rewrites, frame + layers.src_at, layers.address_bytes) |
        rewrite_free_bits(&options->rewrites, frame + layers.dst_at, layers.address_bytes);
    uint32_t room = (bits >> __builtin_ctzll(options->address_step)) + 1;
    recorder->has_warned_of_room = room < clones;
    if (room < clones)
        log_warning("the networks that the maps lead to have room for %s of the %s clones and "
                    "passes, so the others repeat their addresses; map to larger networks",
                    phrase_count(room).text, phrase_count((uint64_t)fmin(clones, 1e18)).text);
}

static enum unusable record_frame(struct recorder *recorder, struct ethernet_frame *frame)
{
    const struct replay_options *options = recorder->options;
    bool on_network = recorder->setting->on_network;
    struct layers layers;
    dissect_frame(frame->bytes, frame->length, frame->size, &layers);
    bool resizes = frame->length < frame->size &&
                   (options->cut != CUT_KEEP || on_network || recorder->sink.take);
    if (resizes && options->cut == CUT_DELETE)
        return UNUSABLE_CUT;
    /* A sink keeps count of what was cut off, but a fragment must be whole to find its place. */
    if (resizes && (!recorder->sink.take || layers.is_fragment || options->cut == CUT_TRUNCATE))
        (options->cut == CUT_TRUNCATE ? shorten : pad)(frame, &layers);
    if (recorder->sink.take)
        return emit_to_sink(recorder, frame, &layers);

    enum side side = side_of(recorder, frame, &layers);
    recorder->header = (struct recorded){.fence = &recorder->fence,
                                         .flags = side == SIDE_SERVER ? RECORDED_FROM_SERVER : 0};
    if (recorder->tunnels && tunnels_own(recorder->tunnels, frame, &layers))
        recorder->header.flags |= RECORDED_TUNNEL;
    if (options->rewrites.fixes_checksums && layers.has_zero_length &&
        layers.end - layers.network_at <= UINT16_MAX)
        edit_set_end(frame->bytes, &layers, layers.end);
    /* A receiver would discard a packet that its sender's hardware was to finish. */
    bool is_unfinished =
        (on_network || options->mtu) &&
        has_checksum_that(recorder, frame, &layers, NULL, edit_checksum_is_unfinished);
    bool is_mapped = rewrite_frame(&options->rewrites, side, frame, &layers);
    if (is_mapped)
        check_room_for_clones(recorder, frame->bytes, frame->length, layers);
    settle_checksums(recorder, frame, &layers,
                     is_mapped || resizes || is_unfinished || options->rewrites.fixes_checksums);
    if (recorder->setting->payloads_only)
        return emit_payload(recorder, frame, &layers);
    emit_within_mtu(recorder, frame, &layers);
    return USABLE;
}

bool recorder_step(struct recorder *recorder)
{
    recorder->record = playlist_next(recorder->playlist);
    recorder->is_timed = false;
    if (!recorder->record) {
        if (recorder->reassembly)
            count(recorder, &recorder->unusable[UNUSABLE_LONE_FRAGMENT],
                  reassembly_clear(recorder->reassembly));
        return false;
    }
    struct ethernet_frame frame = {.bytes = recorder->frame};
    const struct filter *filter = recorder->options->filter;
    uint32_t part = 0;
    do {
        enum unusable reason = link_part_to_ethernet(recorder->record, &part, &frame);
        if (reason == UNUSABLE_LINK_TYPE)
            recorder->unknown_link_type = recorder->record->link_type;
        if (!reason && filter && !filter_accepts(filter, &frame))
            count(recorder, &recorder->filtered, 1);
        else if (reason || (reason = record_frame(recorder, &frame)))
            count(recorder, &recorder->unusable[reason], 1);
    } while (part > 0);
    return true;
}

void recorder_rewind(struct recorder *recorder)
{
    playlist_rewind(recorder->playlist);
    recorder->starts_pass = true;
    recorder->segmenter.next_id = 0;
}

void recorder_init(struct recorder *recorder, struct playlist *playlist, struct tape *tape)
{
    recorder->options = playlist->options;
    recorder->setting = playlist->setting;
    recorder->playlist = playlist;
    recorder->tape = tape;
    recorder->fence = (struct shift_fence){rewrite_free_bits, &recorder->options->rewrites,
                                           recorder->options->rewrites.ports};
    recorder->starts_pass = true;
    recorder->segmenter.emit = emit;
    recorder->segmenter.context = recorder;
    if (recorder->options->splits && recorder->options->clients.count == 0)
        recorder->sides = must_allocate(1, sizeof *recorder->sides);
    if (recorder->options->rewrites.enters_tunnels)
        recorder->tunnels = must_allocate(1, sizeof *recorder->tunnels);
}

void recorder_free(struct recorder *recorder)
{
    free(recorder->sides);
    free(recorder->tunnels);
    free(recorder->reassembly);
}

struct input_stats recorder_count(const struct recorder *recorder)
{
    struct input_stats stats = {.unusable_reasons = json_object(),
                                .filtered = counter_read(&recorder->filtered)};
    for (enum unusable reason = USABLE + 1; reason < UNUSABLES; reason++) {
        uint64_t count = counter_read(&recorder->unusable[reason]);
        stats.unusable += count;
        if (count > 0)
            json_object_set_new(stats.unusable_reasons, unusable_name(reason),
                                json_integer((json_int_t)count));
    }
    return stats;
}

bool recorder_explain_emptiness(const struct recorder *recorder, struct error *error)
{
    if (recorder->playlist->has_failed) {
        *error = recorder->playlist->failure;
        return false;
    }
    char why[900] = "";
    for (enum unusable reason = USABLE + 1; reason < UNUSABLES; reason++) {
        uint64_t count = counter_read(&recorder->unusable[reason]);
        if (count > 0)
            text_append(why, sizeof why, "%s%s unusable (%s)", *why ? ", and " : "",
                        phrase_count(count).text, unusable_meaning(reason));
    }
    uint64_t filtered = counter_read(&recorder->filtered);
    if (filtered > 0)
        text_append(why, sizeof why, "%s%s left out by the filter", *why ? ", and " : "",
                    phrase_count(filtered).text);
    if (counter_read(&recorder->unusable[UNUSABLE_NOT_UDP]) > 0)
        text_append(why, sizeof why, "; --stateful with --tcp plays TCP conversations");
    if (counter_read(&recorder->unusable[UNUSABLE_LINK_TYPE]) > 0)
        text_append(why, sizeof why, "; " UNKNOWN_LINK_ADVICE, recorder->unknown_link_type);
    return fail_input(error, "%s%s: nothing in it can be sent: %s%s",
                      recorder->playlist->tracks->name,
                      recorder->options->file_count > 1 ? " and the rest" : "",
                      *why ? "it has " : "it has no packets", why);
}
