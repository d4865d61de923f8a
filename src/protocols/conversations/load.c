#include "protocols/conversations/load.h"

#include "protocols/conversations/streams.h"
#include "util/text.h"

#define DEFAULT_TTL 64

static enum unusable take_frame(void *flows, const struct ethernet_frame *frame,
                                const struct layers *layers, nanos time)
{
    return flows_add(flows, frame, layers, time);
}

static struct envelope client_envelope(const struct captured_flow *flow, int client)
{
    if (flow->ends[client].has_envelope)
        return flow->ends[client].envelope;
    const struct envelope *server = &flow->ends[!client].envelope;
    struct envelope envelope = *server;
    memcpy(envelope.ethernet, server->ethernet + MAC_BYTES, MAC_BYTES);
    memcpy(envelope.ethernet + MAC_BYTES, server->ethernet, MAC_BYTES);
    envelope.ttl = DEFAULT_TTL;
    return envelope;
}

/* As a client's packet would be. The server answers to whatever reaches it. */
static void rewrite(struct recorder *recorder, struct conversation *conversation)
{
    struct ethernet_frame frame = {.bytes = recorder->frame};
    struct layers layers;
    frame.length = frame.size = segment_write(&conversation->envelope, &conversation->tuple,
                                              &(struct segment){0}, frame.bytes);
    dissect_frame(frame.bytes, frame.length, frame.size, &layers);
    rewrite_frame(&recorder->options->rewrites, SIDE_CLIENT, &frame, &layers);
    conversation->tuple = tuple_of_sender(frame.bytes, &layers);
    conversation->envelope = envelope_of_sender(frame.bytes, &layers);
}

static bool has_datagram_over(const struct captured_flow *flow, uint32_t mtu)
{
    for (size_t i = 0; mtu && flow->tuple.protocol == IPPROTO_UDP && i < flow->segment_count; i++)
        if (flow->segments[i].length > segment_mss(&flow->tuple, mtu))
            return true;
    return false;
}

/* It counts the reason. */
static bool is_left_out(const struct captured_flow *flow, bool is_on_sockets,
                        struct conversation_stats *stats)
{
    if (flow->tuple.protocol == IPPROTO_UDP) {
        stats->not_tcp += is_on_sockets;
        return is_on_sockets;
    }
    if (flow->is_accepted || flow->opener < 0)
        return false;
    ++*(flow->resetter == !flow->opener ? &stats->refused : &stats->unanswered);
    return true;
}

static struct conversations *assemble(struct recorder *recorder, const struct flows *flows,
                                      struct conversation_stats *stats)
{
    const struct replay_setting *setting = recorder->setting;
    struct conversations *all = conversations_create();
    all->each = must_allocate(flows->count, sizeof *all->each);
    for (size_t i = 0; i < flows->count; i++) {
        struct captured_flow *flow = flows->each[i];
        if (is_left_out(flow, setting->payloads_only, stats))
            continue;
        int client = flows_client_of(flows, flow);
        struct conversation *conversation = &all->each[all->count++];
        conversation->tuple = client == 0 ? flow->tuple : tuple_reversed(&flow->tuple);
        conversation->envelope = client_envelope(flow, client);
        conversation->reuses_tuple = flow->reuses_tuple;
        rewrite(recorder, conversation);
        stats->with_split_datagrams +=
            has_datagram_over(flow, replay_least_mtu(recorder->options, setting));
        streams_reassemble(flow, client, conversation, stats);
    }
    stats->found = flows->count;
    stats->playable = all->count;
    return all;
}

struct conversations *conversations_load(struct recorder *recorder, double most_bytes,
                                         struct conversation_stats *stats, struct error *error)
{
    const struct playlist *playlist = recorder->playlist;
    struct flows flows = {&recorder->options->clients, .most_bytes = most_bytes};
    struct conversations *all = NULL;
    uint64_t records = 0;
    recorder->sink = (struct frame_sink){take_frame, &flows};
    for (size_t track = 0; !flows_are_full(&flows) && recorder_step(recorder); records++) {
        records = track == playlist->current || playlist->options->merges ? records : 0;
        track = playlist->current;
    }
    recorder->sink = (struct frame_sink){0};
    if (flows_are_full(&flows))
        error_set(error, STATUS_BAD_INPUT,
                  "%s: by record %s the conversations need over %s of memory, which is the limit; "
                  "choose some with --filter, or split the capture, as with editcap -c",
                  playlist->tracks[playlist->current].name, phrase_count(records).text,
                  phrase_scaled(most_bytes, "B").text);
    else if (flows.count == 0)
        recorder_explain_emptiness(recorder, error);
    else
        all = assemble(recorder, &flows, stats);
    flows_free(&flows);
    if (!all || all->count > 0)
        return all;
    conversations_release(all);
    error_set(error, STATUS_BAD_INPUT,
              "%s: no conversation in it can be played: %s were refused, %s were never answered, "
              "and %s are UDP, which --tcp cannot carry; replay it without --stateful",
              playlist->tracks->name, phrase_count(stats->refused).text,
              phrase_count(stats->unanswered).text, phrase_count(stats->not_tcp).text);
    return NULL;
}
