#include "measure/receive/forwarding_guard.h"

#include "util/clock.h"

void forwarding_guard_add(struct forwarding_guard *guard, const struct address_span *span,
                          bool is_source)
{
    /* A sender's address still marks its packets after a device has translated the other one. */
    if (is_source && address_set_add(&guard->filter.sources, span))
        guard->is_current = false;
    if (address_set_add(&guard->filter.destinations, span))
        guard->is_current = false;
}

/* They are set aside for benchmarks (RFC 2544 and RFC 5180), so nothing else is for them. */
static void add_benchmark_ranges(struct forwarding_guard *guard)
{
    static const char *const ranges[][2] = {{"198.18.0.0", "198.19.255.255"},
                                            {"2001:2::", "2001:2:0:ffff:ffff:ffff:ffff:ffff"}};
    for (size_t i = 0; i < LENGTH(ranges); i++) {
        struct address_span span;
        if (address_parse(ranges[i][0], &span.first) && address_parse(ranges[i][1], &span.last))
            forwarding_guard_add(guard, &span, false);
    }
}

static bool forwards(const struct receiving_port *port)
{
    return port->link.index && !port->link.is_loopback &&
           (forwarding_is_on(port->name, AF_INET) || forwarding_is_on(port->name, AF_INET6));
}

/* Another sender's packets, or ones that a device has readdressed, show only as they arrive. */
static void follow_arrivals(struct forwarding_guard *guard, struct receiving_port *port)
{
    struct last_packet last = receiving_port_take_last(port);
    struct next_hop hop;
    struct link way_out;
    bool is_covered = guard->covers_all || address_set_has(&guard->filter.sources, &last.src) ||
                      address_set_has(&guard->filter.destinations, &last.dst);
    bool gets_through = guard->was_refused ? last.is_for_host && (last.is_test || is_covered)
                                           : last.is_test && !is_covered;
    if (!last.dst.family || !gets_through || !forwarding_is_on(port->name, last.dst.family) ||
        !netlink_route(&last.dst, 0, &hop) || !netlink_link(NULL, hop.link, &way_out) ||
        way_out.is_loopback)
        return;
    if (guard->was_refused)
        error_set(&guard->leak, STATUS_FAILED,
                  "this host forwards the test traffic that reaches %s, out of %s; grant "
                  "CAP_NET_ADMIN so that Freshet can stop that, or turn forwarding off",
                  port->name, way_out.name);
    else if (address_set_add(&guard->filter.sources, &(struct address_span){last.src, last.src}))
        guard->is_current = false;
}

static void apply(struct forwarding_guard *guard, struct receiving_port *ports, size_t count)
{
    add_benchmark_ranges(guard);
    guard->filter.link_count = 0;
    for (size_t i = 0; i < count; i++)
        if (ports[i].link.index)
            forwarding_filter_add_link(&guard->filter, ports[i].link.index,
                                       ports[i].serves ||
                                           (ports[i].queue_count > 0 && guard->covers_all));
    guard->is_current = true;
    guard->was_refused = !forwarding_filter_apply(&guard->filter);
    for (size_t i = 0; guard->was_refused && i < count; i++)
        if ((ports[i].queue_count > 0 || ports[i].serves) && !ports[i].link.device)
            receiving_port_use_other_mac(&ports[i]);
}

void forwarding_guard_watch(struct forwarding_guard *guard, struct receiving_port *ports,
                            size_t count)
{
    bool covers_all = clock_monotonic() < guard->covers_all_until;
    guard->is_current &= covers_all == guard->covers_all;
    guard->covers_all = covers_all;
    guard->leak.status = STATUS_DONE;
    for (size_t i = 0; i < count; i++) {
        guard->is_current &= !ports[i].has_moved;
        ports[i].has_moved = false;
        if (ports[i].queue_count > 0 && !ports[i].link.device)
            follow_arrivals(guard, &ports[i]);
    }
    for (size_t i = 0; i < count && !guard->is_current; i++)
        if (guard->filter.nft || forwards(&ports[i]))
            apply(guard, ports, count);
}
