#include "engine/expect.h"

#include "base/limits.h"

bool expectations_parse(struct node node, struct expectations *limits)
{
    *limits = NO_EXPECTATIONS;
    return (!node.json || node_keys(node, "loss latency jitter mos", "")) &&
           node_fraction(node_member(&node, "loss"), &limits->loss) &&
           node_quantity(node_member(&node, "latency"), DIMENSION_TIME, 0, LIMIT_SECONDS,
                         &limits->latency) &&
           node_quantity(node_member(&node, "jitter"), DIMENSION_TIME, 0, LIMIT_SECONDS,
                         &limits->jitter) &&
           node_quantity(node_member(&node, "mos"), DIMENSION_NONE, 1, 5, &limits->mos);
}
