#include "measure/receive/replay_log.h"

#include <pthread.h>
#include <stdlib.h>

#include "net/packet/fingerprint.h"
#include "net/packet/recorded.h"
#include "util/random.h"

#define ENTRIES ((uint64_t)LIMIT_REPLAYED_IN_FLIGHT)
#define ADDRESS_SLOTS ((size_t)1 << 18)
#define ADDRESS_PROBES 4
#define OPEN_FRAGMENTS 256

/* Equal packets that left this close together have the same latency, whichever is which. */
#define SAME_TIME (20 * MICROSECOND)
#define MOST_CANDIDATES 64

/* What one clone has sent on one side. */
struct clone_flow {
    uint64_t numbered;
    struct flow_span span;
};

struct replay_side {
    struct replay_side *next; /* at its position */
    struct replay_log *log;
    struct replay_origin origin;
    struct clone_flow *clones;
    size_t clone_capacity;
    uint32_t next_order;
    uint32_t highest_arrived[LIMIT_THREADS]; /* by queue, since no order holds between those */
    nanos latency;                           /* the latest */
    struct replay_counts counts;
    uint16_t clears;
    bool is_suspended;
};

/* Entries are numbered from 1, and a new one takes the slot of the oldest. */
struct entry {
    uint64_t hashes[FINGERPRINT_HASHES];
    uint64_t older[FINGERPRINT_HASHES]; /* the next in each hash's bucket */
    struct replay_side *side;
    nanos sent;
    uint32_t source_id, flow, sequence;
    uint32_t order; /* among all of its side */
    uint16_t span;
    uint16_t trailer; /* the frame's bytes after IP's end */
    uint16_t clears;  /* of its side, when it was sent */
    bool has_arrived;
    bool is_unmeasured; /* noted only so that it is not taken for another */
    uint32_t waited;    /* nanoseconds since its first attempt, in a replay that is spread */
};

struct replay_log {
    pthread_mutex_t lock;
    struct entry *entries;
    uint64_t newest;
    uint64_t indexed; /* later entries are in no bucket yet, as they left after the last arrival */
    uint64_t *buckets[FINGERPRINT_HASHES];
    struct replay_side **sides; /* by position */
    size_t side_capacity;
    struct address_slot {
        uint32_t hash;
        int port;
    } * addresses;
    struct fragments fragments; /* of packets that the device has split */
    struct open_fragment {  /* one that the device has split again, and that has begun to come */
        uint64_t next_hash; /* of its next piece */
        uint32_t bytes;     /* so far */
    } open_fragments[OPEN_FRAGMENTS];
    uint8_t frame[LIMIT_FRAME_BYTES];
};

struct replay_log *replay_log_create(void)
{
    struct replay_log *log = must_allocate(1, sizeof *log);
    pthread_mutex_init(&log->lock, NULL);
    log->entries = must_allocate(ENTRIES, sizeof *log->entries);
    for (size_t i = 0; i < FINGERPRINT_HASHES; i++)
        log->buckets[i] = must_allocate(ENTRIES, sizeof(uint64_t));
    log->addresses = must_allocate(ADDRESS_SLOTS + ADDRESS_PROBES, sizeof *log->addresses);
    return log;
}

void replay_log_free(struct replay_log *log)
{
    if (!log)
        return;
    for (size_t i = 0; i < log->side_capacity; i++) {
        for (struct replay_side *side = log->sides[i], *next; side; side = next) {
            next = side->next;
            free(side->clones);
            free(side);
        }
    }
    for (size_t i = 0; i < FINGERPRINT_HASHES; i++)
        free(log->buckets[i]);
    fragments_free(&log->fragments);
    pthread_mutex_destroy(&log->lock);
    free(log->sides);
    free(log->addresses);
    free(log->entries);
    free(log);
}

struct replay_side *replay_log_open(struct replay_log *log, struct replay_origin origin)
{
    size_t at = origin.position;
    pthread_mutex_lock(&log->lock);
    size_t before = log->side_capacity;
    log->sides =
        must_reserve(log->sides, &log->side_capacity, at + 1, sizeof(struct replay_side *));
    memset(log->sides + before, 0, (log->side_capacity - before) * sizeof(struct replay_side *));
    struct replay_side **link = &log->sides[at];
    while (*link && (*link)->origin.flow != origin.flow)
        link = &(*link)->next;
    if (!*link)
        *link = must_allocate(1, sizeof **link);
    struct replay_side *side = *link;
    free(side->clones);
    *side = (struct replay_side){.next = side->next, .log = log, .origin = origin, .next_order = 1};
    pthread_mutex_unlock(&log->lock);
    return side;
}

struct replay_counts replay_log_count(struct replay_log *log, size_t position, uint32_t source_id)
{
    struct replay_counts sum = {0};
    pthread_mutex_lock(&log->lock);
    for (const struct replay_side *side = position < log->side_capacity ? log->sides[position]
                                                                        : NULL;
         side; side = side->next) {
        if (side->origin.source_id != source_id)
            continue;
        sum.unmeasured += side->counts.unmeasured;
        sum.ambiguous += side->counts.ambiguous;
        sum.doubled += side->counts.doubled;
    }
    pthread_mutex_unlock(&log->lock);
    return sum;
}

static uint32_t flow_of(const struct replay_side *side, size_t clone)
{
    return (uint32_t)clone * side->origin.flows + side->origin.flow;
}

void replay_log_list_flows(struct replay_log *log, size_t position, struct sent_source *sent)
{
    pthread_mutex_lock(&log->lock);
    const struct replay_side *first = position < log->side_capacity ? log->sides[position] : NULL;
    size_t count = 0;
    for (const struct replay_side *side = first; side; side = side->next)
        if (side->origin.source_id == sent->id && side->clone_capacity * side->origin.flows > count)
            count = side->clone_capacity * side->origin.flows;
    sent->numbered = must_allocate(count, sizeof *sent->numbered);
    sent->spans = must_allocate(count, sizeof *sent->spans);
    sent->copies = count;
    for (const struct replay_side *side = first; side; side = side->next) {
        for (size_t i = 0; side->origin.source_id == sent->id && i < side->clone_capacity; i++) {
            sent->numbered[flow_of(side, i)] = side->clones[i].numbered;
            sent->spans[flow_of(side, i)] = side->clones[i].span;
        }
    }
    pthread_mutex_unlock(&log->lock);
}

/* The address's own slot, or else one that it may take. `hash` is then what that would hold. */
static struct address_slot *slot_of(const struct replay_log *log, const uint8_t *address,
                                    size_t length, bool is_source, uint32_t *hash)
{
    uint64_t words[2] = {0};
    memcpy(words, address, length);
    uint64_t key = random_key(random_key(length + is_source, words[0]), words[1]);
    struct address_slot *slots = &log->addresses[key % ADDRESS_SLOTS];
    *hash = (uint32_t)(key >> 32) | 1;
    for (size_t i = 0; i < ADDRESS_PROBES; i++)
        if (slots[i].hash == *hash || slots[i].hash == 0)
            return &slots[i];
    return &slots[log->newest % ADDRESS_PROBES];
}

bool replay_log_has_address(struct replay_log *log, const struct address *address, bool is_source,
                            int *port)
{
    uint32_t hash;
    pthread_mutex_lock(&log->lock);
    struct address_slot slot =
        *slot_of(log, address->bytes, address_length(address), is_source, &hash);
    pthread_mutex_unlock(&log->lock);
    *port = slot.port;
    return slot.hash == hash;
}

static struct entry *entry_at(const struct replay_log *log, uint64_t number)
{
    return number > 0 && log->newest - number < ENTRIES ? &log->entries[number % ENTRIES] : NULL;
}

static void note_address(struct replay_side *side, const uint8_t *address, uint32_t bytes,
                         bool is_source)
{
    uint32_t hash;
    struct address_slot *slot = slot_of(side->log, address, bytes, is_source, &hash);
    *slot = (struct address_slot){hash, side->origin.port};
}

/* Clones with the same addresses cannot be told apart, so they are one flow. */
static void number_packet(struct replay_side *side, const struct packet *packet,
                          struct entry *entry)
{
    bool has_room = (packet->copy + 1) * side->origin.flows <= LIMIT_MEASURED_FLOWS;
    size_t clone = packet->ordinal & SHIFTED_BITS && has_room ? packet->copy : 0;
    size_t before = side->clone_capacity;
    if (clone >= before) {
        side->clones =
            must_reserve(side->clones, &side->clone_capacity, clone + 1, sizeof *side->clones);
        memset(side->clones + before, 0, (side->clone_capacity - before) * sizeof *side->clones);
    }
    struct clone_flow *flow = &side->clones[clone];
    flow->span = (struct flow_span){flow->numbered ? flow->span.first : entry->sent, entry->sent};
    entry->flow = flow_of(side, clone);
    entry->sequence = (uint32_t)flow->numbered++;
    entry->order = side->next_order++;
}

static void add_packet(struct replay_side *side, struct packet *packet, nanos sent)
{
    struct replay_log *log = side->log;
    const uint8_t *frame = recorded_bytes(packet->recorded);
    if (packet->ordinal & SHIFTED_BITS || packet->recorded->length < packet->size) {
        recorded_write(packet, log->frame);
        frame = log->frame;
    }
    struct layers layers;
    dissect_frame(frame, packet->size, packet->size, &layers);
    if (!layers.version || layers.end > packet->size)
        return;
    struct unwrapped inner = fingerprint_unwrap(frame, &layers);
    struct fingerprint print = fingerprint_of(&inner, 0);
    struct entry *entry = entry_at(log, ++log->newest);
    *entry = (struct entry){.side = side,
                            .sent = sent,
                            .source_id = side->origin.source_id,
                            .clears = side->clears,
                            .span = (uint16_t)print.span,
                            .trailer = (uint16_t)(packet->size - layers.end)};
    memcpy(entry->hashes, print.hashes, sizeof entry->hashes);
    packet->sequence = log->newest;
    if (!packet_is_forwardable(frame, &layers, side->origin.has_next_hop)) {
        entry->is_unmeasured = entry->has_arrived = true;
        return;
    }
    number_packet(side, packet, entry);
    note_address(side, frame + layers.src_at, layers.address_bytes, true);
    note_address(side, frame + layers.dst_at, layers.address_bytes, false);
    if (inner.is_tunnel)
        note_address(side, frame + inner.layers.dst_at, inner.layers.address_bytes, false);
}

static void note_retry(struct entry *entry, nanos sent)
{
    if (entry->side->origin.is_spread)
        entry->waited =
            (uint32_t)nanos_min(entry->waited + nanos_max(sent - entry->sent, 0), UINT32_MAX);
    entry->sent = sent;
}

void replay_log_add(struct replay_side *side, struct packet *packets, size_t count, nanos sent)
{
    pthread_mutex_lock(&side->log->lock);
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_at(side->log, packets[i].sequence);
        if (entry)
            note_retry(entry, sent);
        else
            add_packet(side, &packets[i], sent);
    }
    pthread_mutex_unlock(&side->log->lock);
}

void replay_log_settle(struct replay_side *side, const struct packet *packets, size_t count)
{
    pthread_mutex_lock(&side->log->lock);
    for (size_t i = 0; i < count; i++) {
        const struct entry *entry = entry_at(side->log, packets[i].sequence);
        side->counts.unmeasured +=
            (entry ? entry->is_unmeasured : !packets[i].sequence) && !packets[i].refusal;
    }
    pthread_mutex_unlock(&side->log->lock);
}

void replay_log_suspend(struct replay_side *side)
{
    pthread_mutex_lock(&side->log->lock);
    side->is_suspended = true;
    pthread_mutex_unlock(&side->log->lock);
}

void replay_log_restart(struct replay_side *side)
{
    pthread_mutex_lock(&side->log->lock);
    for (size_t i = 0; i < side->clone_capacity; i++)
        side->clones[i] = (struct clone_flow){0};
    side->counts = (struct replay_counts){0};
    side->clears++;
    side->is_suspended = false;
    pthread_mutex_unlock(&side->log->lock);
}

struct search {
    struct replay_log *log;
    const struct meter *meter;
    nanos arrival;

    struct entry *best, *arrived; /* the second is the newest that has come already */
    bool is_in_order, is_ambiguous, may_be_duplicate;
};

static nanos latency_of(const struct search *search, const struct entry *entry)
{
    if (search->arrival == NEVER)
        return 0;
    nanos sent = stamp_clock_steady(&search->meter->stamp_clock, entry->sent, search->arrival);
    return stamp_time_between(sent, search->arrival);
}

/*
 * Those that left after this arrival would only stand in the way of the right one. But while one
 * waited for its queue, another lane's may have left from behind it.
 */
static void index_entries(const struct search *search, bool even_later)
{
    struct replay_log *log = search->log;
    if (log->newest - log->indexed > ENTRIES)
        log->indexed = log->newest - ENTRIES;
    for (; log->indexed < log->newest; log->indexed++) {
        struct entry *entry = entry_at(log, log->indexed + 1);
        if (!even_later && latency_of(search, entry) + entry->waited < 0)
            return;
        bool is_tunnel = entry->hashes[PAST_ROUTER] != entry->hashes[INNER_PAST_ROUTER];
        for (size_t i = 0; i < (is_tunnel ? FINGERPRINT_HASHES : INNER_PAST_ROUTER); i++) {
            entry->older[i] = log->buckets[i][entry->hashes[i] % ENTRIES];
            log->buckets[i][entry->hashes[i] % ENTRIES] = log->indexed + 1;
        }
    }
}

static bool is_ahead(const struct search *search, const struct entry *entry)
{
    return (int32_t)(entry->order - entry->side->highest_arrived[search->meter->arrival_queue]) > 0;
}

/*
 * Of equal packets, one that keeps the order comes first, and then the one whose latency is nearest
 * to the last. They are offered from the newest on.
 */
static void consider(struct search *search, struct entry *entry)
{
    const struct replay_side *side = entry->side;
    nanos latency = latency_of(search, entry);
    bool is_in_order = latency >= 0 && is_ahead(search, entry);
    if (!search->best || is_in_order > search->is_in_order) {
        search->best = entry;
        search->is_in_order = is_in_order;
        search->is_ambiguous = false;
    } else if (is_in_order == search->is_in_order) {
        nanos best = latency_of(search, search->best);
        search->is_ambiguous |= latency - best > SAME_TIME;
        if (latency - best <= SAME_TIME ||
            llabs(latency - side->latency) < llabs(best - side->latency))
            search->best = entry;
    }
}

static void walk_bucket(struct search *search, size_t kind, uint64_t hash)
{
    uint64_t *link = &search->log->buckets[kind][hash % ENTRIES];
    struct entry *entry;
    for (size_t seen = 0; seen < MOST_CANDIDATES && (entry = entry_at(search->log, *link));) {
        bool is_equal = entry->hashes[kind] == hash;
        if (is_equal && entry->has_arrived && search->arrived && search->arrived != entry) {
            *link = entry->older[kind]; /* one is enough to know a duplicate by */
            continue;
        }
        if (is_equal && entry->has_arrived)
            search->arrived = entry;
        else if (is_equal)
            consider(search, entry);
        link = &entry->older[kind];
        seen++;
    }
}

/* From the least that a device can have changed to the most. */
static void walk_buckets(struct search *search, const struct fingerprint *print)
{
    const uint64_t *hashes = print->hashes;
    bool is_tunnel = hashes[PAST_ROUTER] != hashes[INNER_PAST_ROUTER];
    for (size_t whole = PAST_ROUTER; whole <= PAST_NAT && !search->best && !search->arrived;
         whole++) {
        size_t inner = whole == PAST_ROUTER ? INNER_PAST_ROUTER : INNER_PAST_NAT;
        walk_bucket(search, whole, hashes[whole]);
        if (search->best || (search->arrived && is_tunnel))
            return;
        /* One that has come ends nothing here: a capture may hold it both bare and in a tunnel. */
        walk_bucket(search, inner, hashes[inner]); /* its tunnel was removed or replaced */
        if (!search->best && is_tunnel)
            walk_bucket(search, whole, hashes[inner]); /* one was added */
    }
}

/* The packet that this is, or is a duplicate of, or NULL. */
static struct entry *find(struct search *search, const struct fingerprint *print)
{
    search->best = search->arrived = NULL;
    search->is_in_order = search->is_ambiguous = search->may_be_duplicate = false;
    index_entries(search, false);
    walk_buckets(search, print);
    /* Two threads' packets are not quite in order, and a card's clock can be a little behind. */
    if (!search->best && !search->arrived && search->log->indexed < search->log->newest) {
        index_entries(search, true);
        walk_buckets(search, print);
    }
    if (search->arrived && (!search->best || latency_of(search, search->best) < 0)) {
        search->is_ambiguous = false;
        return search->arrived;
    }
    /* One from before an equal one that has come may as well be that one's duplicate. */
    search->may_be_duplicate = search->arrived && !search->is_in_order;
    search->is_ambiguous |= search->may_be_duplicate;
    return search->best;
}

static void count_arrival(const struct search *search, struct entry *entry, uint32_t size,
                          uint8_t dscp, struct meter *meter)
{
    struct replay_side *side = entry->side;
    meter->foreign += entry->is_unmeasured;
    if (entry->is_unmeasured || meter_refuses_reflection(meter, side->origin.sent_from))
        return;
    bool is_current = entry->source_id == side->origin.source_id;
    bool counts = !is_current || (!side->is_suspended && entry->clears == side->clears);
    if (!entry->has_arrived && is_current) {
        side->counts.ambiguous += counts && search->is_ambiguous;
        side->counts.doubled += counts && search->may_be_duplicate;
        side->latency = latency_of(search, entry);
        if (is_ahead(search, entry))
            side->highest_arrived[meter->arrival_queue] = entry->order;
    }
    entry->has_arrived = true;
    if (!counts)
        return;
    struct stamp stamp = {entry->source_id, entry->flow, entry->sequence,
                          (nanos)((uint64_t)entry->sent & STAMP_TIME_MASK)};
    meter_count(
        meter,
        &(struct test_packet){
            .stamp = stamp, .arrival = search->arrival, .size = size, .codec = -1, .dscp = dscp});
}

/* The bytes before this piece that have come of the fragment which it continues. */
static uint32_t take_open_fragment(struct replay_log *log, const struct fingerprint *piece)
{
    uint64_t hash = piece->hashes[INNER_PAST_ROUTER];
    struct open_fragment *open = &log->open_fragments[hash % OPEN_FRAGMENTS];
    if (open->next_hash != hash)
        return 0;
    open->next_hash = 0;
    return open->bytes;
}

static void keep_open_fragment(struct replay_log *log, struct fingerprint next, uint32_t bytes)
{
    uint64_t hash = next.hashes[INNER_PAST_ROUTER];
    log->open_fragments[hash % OPEN_FRAGMENTS] = (struct open_fragment){hash, bytes};
}

/* A frame may hold several of the packets that were sent, or the end of one. */
static bool count_parts(struct search *search, const struct unwrapped *packet, uint32_t size,
                        uint8_t dscp, struct meter *meter)
{
    bool is_fragment = packet->carried.is_fragment;
    struct fingerprint print = fingerprint_of(packet, 0);
    int32_t span = (int32_t)print.span;
    int32_t first = is_fragment ? -(int32_t)take_open_fragment(search->log, &print) : 0;
    for (int32_t at = first;;) {
        if (at != 0 || first != 0)
            print = fingerprint_of(packet, at);
        struct entry *entry = find(search, &print);
        if (!entry)
            return at > first;
        if (is_fragment && at + entry->span > span) {
            keep_open_fragment(search->log, fingerprint_of(packet, span), (uint32_t)(span - at));
            return true;
        }
        int32_t own = entry->span > 0 && at + entry->span < span ? entry->span : span - at;
        count_arrival(search, entry, size - (uint32_t)span + (uint32_t)own + entry->trailer, dscp,
                      meter);
        at += own;
        if (at == span)
            return true;
    }
}

void replay_log_lock(struct replay_log *log)
{
    pthread_mutex_lock(&log->lock);
}

void replay_log_unlock(struct replay_log *log)
{
    pthread_mutex_unlock(&log->lock);
}

bool replay_log_recognise(struct replay_log *log, const uint8_t *frame, const struct layers *layers,
                          uint32_t size, nanos arrival, struct meter *meter)
{
    _Static_assert(DATAGRAM_END_BYTES == FINGERPRINT_END_BYTES, "a datagram's ends are hashed");
    struct search search = {.log = log, .meter = meter, .arrival = arrival};
    struct unwrapped packet = fingerprint_unwrap(frame, layers);
    uint8_t dscp = layers_traffic_class(layers, frame) >> 2;
    bool is_known = count_parts(&search, &packet, size, dscp, meter);
    const struct datagram_ends *whole =
        !is_known && packet.layers.is_fragment
            ? fragments_add(&log->fragments, frame, &packet.layers, arrival, false)
            : NULL;
    if (whole && whole->length >= FINGERPRINT_END_BYTES) {
        packet.carried =
            (struct carried){whole->head, whole->tail, whole->length, whole->protocol, false};
        is_known = count_parts(&search, &packet, whole->size, dscp, meter);
        if (is_known) /* the meter was given its other fragments, and must not wait for this one */
            fragments_add(&meter->fragments, frame, &packet.layers, arrival, false);
    }
    return is_known;
}
