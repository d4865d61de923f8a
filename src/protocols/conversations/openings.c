#include "protocols/conversations/openings.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "protocols/tcp/table.h"
#include "util/memory.h"
#include "util/random.h"

/* Past this the oldest is forgotten. Only those whose first packets are lost stay for long. */
#define MOST_OPENINGS 262144
#define BUCKETS 65536
#define MOST_SEARCHED 4096
#define EARLY_BYTES 8192 /* of a client's datagrams */

/* Of a datagram. The least MTU leaves this much of a first piece. */
#define SIGNED_BYTES 20

enum list {
    BY_TUPLE,
    BY_SIGNATURE,
    BY_AGE, /* with one bucket for each protocol */
    LISTS
};

struct opening {
    struct script script;
    struct tuple tuple;
    uint64_t keys[LISTS];
    TAILQ_ENTRY(opening) links[LISTS];
};

TAILQ_HEAD(bucket, opening);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct bucket buckets[LISTS][BUCKETS];
static atomic_size_t count;

/* The hashes of the UDP tuples that servers took up last. */
static uint64_t recent_tuples[BUCKETS];

static struct bucket *bucket_of(enum list list, uint64_t key)
{
    struct bucket *bucket = &buckets[list][key % BUCKETS];
    if (!bucket->tqh_last)
        TAILQ_INIT(bucket);
    return bucket;
}

static uint64_t signature_of(uint8_t protocol, const struct segment *first)
{
    uint64_t signature = random_key(protocol, first->sequence);
    for (uint32_t i = 0; protocol == IPPROTO_UDP && i < first->length && i < SIGNED_BYTES; i++)
        signature = random_key(signature, first->payload[i]);
    return signature;
}

static void forget(struct opening *opening)
{
    for (enum list list = 0; list < LISTS; list++)
        TAILQ_REMOVE(bucket_of(list, opening->keys[list]), opening, links[list]);
    receipt_release(opening->script.receipt);
    free(opening);
    count--;
}

void openings_add(struct script script, const struct tuple *tuple, uint32_t sequence)
{
    const struct conversation *conversation = script.conversation;
    struct segment first = {sequence, .payload = conversation->payloads[SIDE_CLIENT],
                            .length = conversation->turns->end};
    struct opening *opening = must_allocate(1, sizeof *opening);
    *opening = (struct opening){
        script, *tuple,
        .keys = {tuple_hash(tuple, 0), signature_of(tuple->protocol, &first), tuple->protocol}};
    pthread_mutex_lock(&lock);
    if (count == MOST_OPENINGS) {
        struct opening *oldest = TAILQ_FIRST(bucket_of(BY_AGE, IPPROTO_UDP));
        forget(oldest ? oldest : TAILQ_FIRST(bucket_of(BY_AGE, IPPROTO_TCP)));
    }
    for (enum list list = 0; list < LISTS; list++)
        TAILQ_INSERT_TAIL(bucket_of(list, opening->keys[list]), opening, links[list]);
    count++;
    pthread_mutex_unlock(&lock);
}

/* The newest, since an earlier client's only datagram may have been lost. */
static struct opening *find_by_tuple(const struct tuple *client)
{
    struct opening *found = NULL;
    struct opening *opening;
    TAILQ_FOREACH (opening, bucket_of(BY_TUPLE, tuple_hash(client, 0)), links[BY_TUPLE]) {
        found = memcmp(&opening->tuple, client, sizeof *client) == 0 ? opening : found;
    }
    return found;
}

static void withdraw(const struct tuple *tuple)
{
    if (count == 0)
        return;
    pthread_mutex_lock(&lock);
    struct opening *opening = find_by_tuple(tuple);
    if (opening)
        forget(opening);
    pthread_mutex_unlock(&lock);
}

void openings_note_end(struct script script, const struct tuple *tuple, bool was_served)
{
    if (!script.receipt)
        return;
    bool is_tcp = tuple->protocol == IPPROTO_TCP;
    /* Behind a proxy it may have been served from a clone's opening, so that clone needs this one.
     * On the wire, a UDP client may be through before its datagrams have arrived. */
    if (is_tcp && (script.receipt->is_taken_up || (was_served && script.all->unclaimed > 0)))
        script.all->unclaimed--;
    else if (is_tcp || !was_served)
        withdraw(tuple);
}

void openings_withdraw_all(const struct conversations *all)
{
    static const uint8_t protocols[] = {IPPROTO_TCP, IPPROTO_UDP};
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < sizeof protocols; i++) {
        for (struct opening *opening = TAILQ_FIRST(bucket_of(BY_AGE, protocols[i])), *next; opening;
             opening = next) {
            next = TAILQ_NEXT(opening, links[BY_AGE]);
            if (opening->script.all == all)
                forget(opening);
        }
    }
    pthread_mutex_unlock(&lock);
}

static bool client_begins_with(const struct opening *opening, const uint8_t *bytes, uint32_t length)
{
    const struct conversation *conversation = opening->script.conversation;
    return length <= conversation->lengths[SIDE_CLIENT] &&
           (length == 0 || memcmp(conversation->payloads[SIDE_CLIENT], bytes, length) == 0);
}

/* How much of a server's tuple is still what the client sent to. */
static int likeness(const struct opening *opening, const struct tuple *tuple)
{
    return 2 * (opening->tuple.remote_port == tuple->local_port) +
           (memcmp(opening->tuple.remote, tuple->local, sizeof tuple->local) == 0);
}

#define SAME_SERVER 3

static struct opening *search(enum list list, uint64_t key, const struct tuple *tuple,
                              const uint8_t *bytes, uint32_t length)
{
    struct opening *best = NULL;
    struct opening *opening = TAILQ_FIRST(bucket_of(list, key));
    for (int i = 0; opening && i < MOST_SEARCHED && !(best && likeness(best, tuple) == SAME_SERVER);
         i++, opening = TAILQ_NEXT(opening, links[list]))
        if (opening->keys[list] == key && client_begins_with(opening, bytes, length) &&
            (!best || likeness(opening, tuple) > likeness(best, tuple)))
            best = opening;
    return best;
}

/*
 * A datagram can overtake the first, as while a router waits for ARP. But on a tuple that has been
 * served it is late or a duplicate, and must not use up a clone's opening.
 */
static struct opening *find_overtaken(const struct tuple *tuple, const struct segment *datagram)
{
    uint64_t hash = tuple_hash(tuple, 0);
    if (recent_tuples[hash % BUCKETS] == hash || segment_is_stamped(datagram))
        return NULL;
    struct opening *opening = TAILQ_FIRST(bucket_of(BY_AGE, IPPROTO_UDP));
    for (int i = 0; opening && i < MOST_SEARCHED;
         i++, opening = TAILQ_NEXT(opening, links[BY_AGE])) {
        const struct conversation *conversation = opening->script.conversation;
        size_t length = conversation->lengths[SIDE_CLIENT];
        if (likeness(opening, tuple) == SAME_SERVER && length > 0 &&
            memmem(conversation->payloads[SIDE_CLIENT], length < EARLY_BYTES ? length : EARLY_BYTES,
                   datagram->payload, datagram->length))
            return opening;
    }
    return NULL;
}

static struct opening *find(const struct tuple *tuple, const struct segment *first)
{
    struct tuple client = tuple_reversed(tuple);
    uint64_t signature = signature_of(tuple->protocol, first);
    struct opening *same_tuple = find_by_tuple(&client);
    if (same_tuple && same_tuple->keys[BY_SIGNATURE] == signature)
        return same_tuple;
    struct opening *found = search(BY_SIGNATURE, signature, tuple, first->payload, first->length);
    found = found ? found : same_tuple;
    return found || tuple->protocol != IPPROTO_UDP ? found : find_overtaken(tuple, first);
}

bool openings_may_include(const struct tuple *tuple, const struct segment *first)
{
    if (count == 0)
        return false;
    pthread_mutex_lock(&lock);
    bool may = tuple->protocol == IPPROTO_UDP ? find(tuple, first) != NULL
                                              : !TAILQ_EMPTY(bucket_of(BY_AGE, IPPROTO_TCP));
    pthread_mutex_unlock(&lock);
    return may;
}

static bool take_and_unlock(struct opening *opening, struct script *script)
{
    bool is_found = opening != NULL;
    if (is_found) {
        *script = opening->script;
        conversations_hold(script->all);
        script->all->unclaimed += opening->tuple.protocol == IPPROTO_TCP;
        script->receipt->is_taken_up = true;
        opening->script.receipt = NULL;
        forget(opening);
    }
    pthread_mutex_unlock(&lock);
    return is_found;
}

bool openings_take(const struct tuple *tuple, const struct segment *first, struct script *script)
{
    struct tuple client = tuple_reversed(tuple);
    pthread_mutex_lock(&lock);
    struct opening *opening = find(tuple, first);
    if (opening && tuple->protocol == IPPROTO_UDP) {
        uint64_t hash = tuple_hash(tuple, 0);
        recent_tuples[hash % BUCKETS] = hash;
    }
    if (opening)
        opening->script.receipt->is_direct =
            memcmp(&opening->tuple, &client, sizeof client) == 0 &&
            opening->keys[BY_SIGNATURE] == signature_of(tuple->protocol, first);
    return take_and_unlock(opening, script);
}

bool openings_take_by_request(const struct tuple *tuple, const uint8_t *bytes, uint32_t length,
                              struct script *script)
{
    pthread_mutex_lock(&lock);
    return take_and_unlock(search(BY_AGE, IPPROTO_TCP, tuple, bytes, length), script);
}

bool openings_take_by_port(const struct tuple *tuple, bool only_next, struct script *script)
{
    pthread_mutex_lock(&lock);
    struct opening *opening = TAILQ_FIRST(bucket_of(BY_AGE, IPPROTO_TCP));
    for (int i = 0; opening && i < MOST_SEARCHED;
         i++, opening = TAILQ_NEXT(opening, links[BY_AGE])) {
        const struct captured_turn *first = opening->script.conversation->turns;
        if (opening->tuple.remote_port != tuple->local_port)
            continue;
        if (first->side == SIDE_SERVER || (first->kind != TURN_DATA && !only_next))
            return take_and_unlock(opening, script);
        if (only_next)
            break;
    }
    return take_and_unlock(NULL, script);
}
