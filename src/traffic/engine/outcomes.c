#include "traffic/engine/outcomes.h"

#include <stdlib.h>

static void add(counter *sum, const counter *part)
{
    counter_add(sum, atomic_load_explicit(part, memory_order_acquire));
}

void outcomes_add(struct outcomes *sum, const struct outcomes *part)
{
    /* The ends are read first, so that a sum never has more of them than attempts. */
    for (int cause = 0; cause < FAILURES; cause++)
        add(&sum->failures[cause], &part->failures[cause]);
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

void outcomes_free(struct outcomes *outcomes)
{
    if (outcomes)
        json_decref(outcomes->statuses);
    free(outcomes);
}
