#include "traffic/engine/outcomes.h"

#include <stdlib.h>

static void add(counter *sum, const counter *part)
{
    counter_add(sum, atomic_load_explicit(part, memory_order_acquire));
}

void open_count_restart_peak(struct open_count *open)
{
    atomic_store(&open->peak, 0);
    counter_raise(&open->peak, atomic_load(&open->now));
}

void outcomes_add(struct outcomes *sum, const struct outcomes *part)
{
    /* The ends are read first, so that a sum never has more of them than attempts. */
    for (int cause = 0; cause < FAILURES; cause++)
        add(&sum->failures[cause], &part->failures[cause]);
    for (int stage = SILENCE_STAGES; stage-- > 0;) /* so that none that moves counts twice */
        add(&sum->silent[stage], &part->silent[stage]);
    add(&sum->completed, &part->completed);
    add(&sum->answered, &part->answered);
    add(&sum->established, &part->established);
    add(&sum->attempted, &part->attempted);
    add(&sum->peak_open, &part->peak_open);
    add(&sum->retransmissions, &part->retransmissions);
    add(&sum->request_bytes, &part->request_bytes);
    add(&sum->response_bytes, &part->response_bytes);
    if (counter_read(&part->last_end) > counter_read(&sum->last_end))
        counter_set(&sum->last_end, counter_read(&part->last_end));
    histogram_merge(&sum->connect_time, &part->connect_time);
    histogram_merge(&sum->response_time, &part->response_time);
    const char *status;
    json_t *count;
    json_object_foreach (part->statuses, status, count)
        outcomes_add_status(sum, status, (uint64_t)json_integer_value(count));
}

void outcomes_add_status(struct outcomes *sum, const char *status, uint64_t count)
{
    if (!sum->statuses)
        sum->statuses = json_object();
    json_int_t before = json_integer_value(json_object_get(sum->statuses, status));
    json_object_set_new(sum->statuses, status, json_integer(before + (json_int_t)count));
}

static uint64_t count_ended(const struct outcomes *outcomes)
{
    uint64_t ended = counter_read(&outcomes->completed);
    for (int cause = 0; cause < FAILURES; cause++)
        ended += counter_read(&outcomes->failures[cause]);
    return ended;
}

void outcomes_subtract(struct outcomes *now, const struct outcomes *cleared)
{
    uint64_t ended = count_ended(cleared);
    uint64_t established = counter_read(&cleared->established);
    counter_subtract(&now->attempted, ended);
    counter_subtract(&now->established, established < ended ? established : ended);
    for (int cause = 0; cause < FAILURES; cause++)
        counter_subtract(&now->failures[cause], counter_read(&cleared->failures[cause]));
    counter_subtract(&now->completed, counter_read(&cleared->completed));
    counter_subtract(&now->answered, counter_read(&cleared->answered));
    counter_subtract(&now->retransmissions, counter_read(&cleared->retransmissions));
    counter_subtract(&now->request_bytes, counter_read(&cleared->request_bytes));
    counter_subtract(&now->response_bytes, counter_read(&cleared->response_bytes));
    histogram_subtract(&now->connect_time, &cleared->connect_time);
    histogram_subtract(&now->response_time, &cleared->response_time);
    const char *status;
    json_t *before;
    json_object_foreach (cleared->statuses, status, before) {
        json_t *since = json_object_get(now->statuses, status);
        json_integer_set(since, json_integer_value(since) - json_integer_value(before));
        if (json_integer_value(since) <= 0)
            json_object_del(now->statuses, status);
    }
}

void outcomes_free(struct outcomes *outcomes)
{
    if (outcomes)
        json_decref(outcomes->statuses);
    free(outcomes);
}
