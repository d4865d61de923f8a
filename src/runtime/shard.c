#include "runtime/shard.h"

#include <limits.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/text.h"

/* Time for the outputs to begin, which they do only once the start is certain. */
#define LAST_STRETCH (100 * MILLISECOND)

/* Copy c goes to lane (c + position) mod lanes, and a lane to shard (lane mod shards). */
struct share shard_deal(const struct shard *shard, struct deal deal, unsigned worker)
{
    uint32_t shards = shard->count ? shard->count : 1;
    uint32_t lanes = shards * deal.workers;
    uint32_t lane = worker * shards + shard->index;
    uint32_t first = (lane + lanes - (uint32_t)(deal.position % lanes)) % lanes;
    if (worker >= deal.workers || (deal.is_whole && first != 0))
        return (struct share){NO_COPY, 1};
    return (struct share){first, deal.is_whole ? 1 : lanes};
}

struct share shard_share(const struct shard *shard, struct deal deal)
{
    deal.workers = 1;
    return shard_deal(shard, deal, 0);
}

bool shard_await_start(const struct shard *shard, struct event_base *base, struct error *error)
{
    while (shard->has_start) {
        nanos left = shard->start_at - LAST_STRETCH - clock_read(CLOCK_REALTIME);
        if (left <= 0)
            break;
        /* A second at a time, in case the wall clock is stepped. */
        struct timeval span = clock_timeval(nanos_min(left, SECOND));
        event_base_loopexit(base, &span);
        if (event_base_dispatch(base) < 0 || event_base_got_break(base))
            return fail_running(error, SHARD_CALLED_OFF);
    }
    return true;
}

nanos shard_start(struct shard *shard, nanos lead)
{
    nanos offset = clock_wall_offset();
    nanos wanted = shard->has_start ? shard->start_at - offset : 0;
    while (lead == 0 && clock_monotonic() < wanted)
        clock_sleep(wanted - clock_monotonic());
    nanos zero = nanos_max(clock_monotonic() + lead, wanted);
    shard->started = zero + offset;
    return zero;
}

void shard_describe(const struct shard *shard, json_t *report)
{
    if (!shard->is_named && !shard->has_start)
        return;
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    text_make_printable(host);
    nanos late = shard->has_start ? shard->started - shard->start_at : 0;
    json_object_set_new(report, "shard",
                        json_pack("{sI sI ss sf sf}", "index", (json_int_t)shard->index, "count",
                                  (json_int_t)shard->count, "host", host, "started",
                                  nanos_to_seconds(shard->started), "late",
                                  nanos_to_seconds(late)));
}
