#include "runtime/spread.h"

#include "measure/voice.h"
#include "util/log.h"

static bool is_call(const struct frame *frame)
{
    return frame->layout.transport == TRANSPORT_RTP &&
           voice_is_codec(frame_headers(frame)[frame_payload_at(frame) + 1] & 0x7f);
}

static uint32_t count_copies(const struct source *plan)
{
    return (uint32_t)source_first_load(plan).copies;
}

const char *spread_why_not(const struct source *plan)
{
    if (plan->kind->is_drawn_once && !plan->kind->spread)
        return "each of its users waits for replies on one thread";
    for (size_t i = 0; i < plan->output_count; i++) {
        if (!plan->outputs[i]->kind->is_network)
            return "it feeds a file, which one thread writes";
        if (plan->outputs[i]->kind->is_byte_stream)
            return "it feeds TCP connections, whose bytes must stay in order";
    }
    return NULL;
}

static bool has_few_copies(const struct source *plan, struct share own, unsigned threads)
{
    return share_count(own, count_copies(plan)) < threads;
}

bool spread_choose(const struct run_settings *settings, const struct source *plan, struct deal deal,
                   const char **last_reason)
{
    struct share own = shard_share(&settings->shard, deal);
    if (!settings->spreads || own.first == NO_COPY)
        return false;
    bool is_few = has_few_copies(plan, own, settings->threads);
    if (!is_few && !deal.is_whole && deal.workers > 1)
        return false;
    const char *reason = spread_why_not(plan);
    if (!reason && is_few && is_call(&plan->frame))
        reason = "a call's MOS needs its packets in one sequence";
    if (!reason)
        return settings->threads > 1;
    bool is_later_trial = settings->kept_ports && settings->stamp_salt > 1;
    if (reason != *last_reason && !is_later_trial)
        log_warning("--spread does not apply to \"%s\": %s", plan->name, reason);
    *last_reason = reason;
    return false;
}

/* Shards may differ in their threads, so there the numbers of the flows must not depend on those.
 */
static void stamp_as_own_flows(const struct run_settings *settings, struct frame *frame,
                               uint32_t copies, unsigned worker)
{
    bool is_sharded = settings->shard.count > 1;
    frame->stamp_copy_step = is_sharded ? 1 : settings->threads;
    frame->stamp_first_copy = is_sharded ? worker * copies : worker;
    frame->layout.is_split = true;
    frame->is_usual = false;
}

void spread_part(const struct run_settings *settings, struct part part, unsigned worker)
{
    const struct source *plan = part.stream->source;
    uint32_t copies = count_copies(plan);
    bool splits = plan->kind->frames == FRAMES_BUILT &&
                  has_few_copies(plan, part.stream->drawn, settings->threads) &&
                  (uint64_t)copies * settings->threads <= LIMIT_COPIES;
    /* A daemon's source may gain copies. */
    uint32_t split_copies = copies > settings->threads ? copies : settings->threads;
    stream_spread(part.stream, worker, settings->threads, splits ? split_copies : 0);
    for (size_t i = 0; splits && i < plan->output_count; i++)
        stamp_as_own_flows(settings, &part.routes[i].frame, copies, worker);
}

struct split spread_split(const struct live_source *source)
{
    if (spread_flows_per_copy(source->parts) == 1)
        return (struct split){0};
    const struct lane *lane = &source->parts[1].stream->lane;
    return (struct split){lane->count, lane->split_copies,
                          source->parts[1].routes->frame.stamp_first_copy};
}

uint32_t spread_lanes(const struct part *parts)
{
    return parts && parts->stream ? parts->stream->lane.count : 1;
}

uint32_t spread_flows_per_copy(const struct part *parts)
{
    return parts->stream && parts->stream->lane.split_copies ? parts->stream->lane.count : 1;
}
