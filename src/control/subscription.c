#include "control/subscription.h"

#include <stdlib.h>

#include "control/send_line.h"
#include "util/clock.h"

#define WORD_BITS 64

static bool has_room(const struct subscription *subscription)
{
    size_t held = subscription->held ? evbuffer_get_length(subscription->held) : 0;
    return evbuffer_get_length(subscription->output) + held < BACKLOG_BYTES;
}

/* Takes `params`. */
static json_t *notification(const char *method, json_t *params)
{
    return json_pack("{ss ss so}", "jsonrpc", "2.0", "method", method, "params", params);
}

static void owe_state(struct subscription *subscription, size_t position)
{
    size_t word = position / WORD_BITS;
    uint64_t bit = UINT64_C(1) << position % WORD_BITS;
    size_t had = subscription->owed_words;
    subscription->owed =
        must_reserve(subscription->owed, &subscription->owed_words, word + 1, sizeof(uint64_t));
    memset(subscription->owed + had, 0, (subscription->owed_words - had) * sizeof(uint64_t));
    subscription->owed_count += !(subscription->owed[word] & bit);
    subscription->owed[word] |= bit;
}

static void on_change(void *argument, size_t position)
{
    struct publisher *publisher = argument;
    struct subscription *each;
    for (each = LIST_FIRST(&publisher->subscriptions); each; each = LIST_NEXT(each, link)) {
        if (each->owed_count == 0 && has_room(each))
            send_short_line(
                each->held ? each->held : each->output,
                notification("state", runtime_last_change(publisher->runtime, position)));
        else
            owe_state(each, position);
    }
}

static void on_interval(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct subscription *subscription = argument;
    subscription->owes_stats = true;
    if (has_room(subscription))
        event_active(subscription->wake, EV_TIMEOUT, 0);
}

bool subscription_begin(struct subscription *subscription, nanos interval, struct error *error)
{
    struct publisher *publisher = subscription->publisher;
    if (!subscription->timer) {
        subscription->timer = event_new(event_get_base(subscription->wake), -1, EV_PERSIST,
                                        on_interval, subscription);
        if (!subscription->timer)
            return fail_running(error, "there is not enough memory for a subscription");
        if (LIST_EMPTY(&publisher->subscriptions))
            runtime_observe(publisher->runtime, on_change, publisher);
        LIST_INSERT_HEAD(&publisher->subscriptions, subscription, link);
    }
    struct timeval period = clock_timeval(interval);
    evtimer_add(subscription->timer, &period);
    subscription->owes_stats = true;
    return true;
}

void subscription_end(struct subscription *subscription)
{
    struct publisher *publisher = subscription->publisher;
    if (!subscription->timer)
        return;
    subscription_release(subscription);
    LIST_REMOVE(subscription, link);
    if (LIST_EMPTY(&publisher->subscriptions))
        runtime_observe(publisher->runtime, NULL, NULL);
    event_free(subscription->timer);
    free(subscription->owed);
    *subscription = (struct subscription){
        .publisher = publisher, .output = subscription->output, .wake = subscription->wake};
}

/* It goes on from where it stopped, so that busy sources cannot starve the rest. */
static void pay_states(struct subscription *subscription)
{
    while (subscription->owed_count > 0 && has_room(subscription)) {
        size_t word = subscription->next_word++ % subscription->owed_words;
        for (uint64_t *bits = &subscription->owed[word]; *bits; *bits &= *bits - 1) {
            json_t *change = runtime_last_change(subscription->publisher->runtime,
                                                 word * WORD_BITS + (size_t)__builtin_ctzll(*bits));
            json_object_set_new(change, "coalesced", json_true());
            send_short_line(subscription->output, notification("state", change));
            subscription->owed_count--;
        }
    }
}

void subscription_hold(struct subscription *subscription)
{
    if (subscription->timer && !subscription->held)
        subscription->held = evbuffer_new();
}

void subscription_release(struct subscription *subscription)
{
    if (!subscription->held)
        return;
    evbuffer_add_buffer(subscription->output, subscription->held);
    evbuffer_free(subscription->held);
    subscription->held = NULL;
}

void subscription_flush(struct subscription *subscription)
{
    struct runtime *runtime = subscription->publisher->runtime;
    bool sends_stats = subscription->owes_stats && has_room(subscription);
    pay_states(subscription);
    if (!sends_stats)
        return;
    subscription->owes_stats = false;
    subscription_hold(subscription);
    struct selection all = runtime_select(runtime, NULL);
    send_line(subscription->output, notification("stats", runtime_stats(runtime, all)));
    free(all.sources);
    subscription_release(subscription);
}
