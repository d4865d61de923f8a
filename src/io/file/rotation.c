#include "io/file/rotation.h"

#include <errno.h>

bool rotation_parse(const struct node *output, struct rotation_policy *policy)
{
    struct node rotate = node_member(output, "rotate");
    const char *text = json_string_value(rotate.json);
    struct error ignored;
    double amount = 0;
    /* A bare number is a size. */
    bool is_time = text && !units_parse(text, DIMENSION_SIZE, &amount, &ignored);
    if (is_time && !units_parse(text, DIMENSION_TIME, &amount, &ignored))
        return node_fail(
            rotate, "\"%.60s\" is neither a size nor a time; write one such as 100MB or 1h", text);
    if (!node_quantity(rotate, is_time ? DIMENSION_TIME : DIMENSION_SIZE,
                       is_time ? 1e-3 : ROTATION_LEAST_BYTES, is_time ? LIMIT_SECONDS : LIMIT_EXACT,
                       &amount))
        return false;
    if (policy->keep && !rotate.json)
        return node_fail(node_member(output, "keep"),
                         "only files that rotate are deleted; add \"rotate\"");
    policy->bytes = is_time ? 0 : (uint64_t)amount;
    policy->span = is_time ? nanos_from_seconds(amount) : 0;
    return true;
}

bool rotation_takes(struct rotation *rotation, size_t header_bytes, const uint8_t *record,
                    size_t length)
{
    const struct rotation_policy *policy = &rotation->policy;
    nanos date = policy->span ? rotation->date_of(record) : 0;
    bool is_full = policy->span ? date >= rotation->ends
                                : header_bytes + rotation->written + length > policy->bytes;
    if (is_full && rotation->written > 0)
        return false;
    /* Spans follow on from the first record, and an empty one makes no file. */
    if (is_full && policy->span)
        rotation->ends = rotation->ends
                             ? date + policy->span - (date - rotation->ends) % policy->span
                             : date + policy->span;
    rotation->written += length;
    return true;
}

bool rotation_turn(struct rotation *rotation, struct destination *destination,
                   const struct output *output, struct error *error)
{
    rotation->written = 0;
    /* After a turn that failed there is no file, or an empty one that closing removes. */
    bool has_file = destination->fd >= 0 && !destination->is_unused;
    if (!destination_close(destination))
        return fail_running(error, "cannot write to %s: %s", destination->path, strerror(errno));
    if (rotation->policy.keep && has_file) {
        rotation->numbers =
            must_reserve(rotation->numbers, &rotation->capacity, rotation->count + 1, sizeof(int));
        rotation->numbers[rotation->count++] = destination->number;
    }
    if (rotation->policy.keep && rotation->count >= rotation->policy.keep) {
        destination_delete(output, rotation->numbers[0]);
        memmove(rotation->numbers, rotation->numbers + 1, --rotation->count * sizeof(int));
    }
    return destination_open_next(destination, output, error);
}
