#include "io/link/backend.h"

#include "net/host/ethtool.h"
#include "util/clock.h"

void link_output_lose(struct output *output, const struct link *link)
{
    output_fail(output, "cannot send on %s: the interface is gone", link->name);
}

enum refusal link_port_block_reason(struct port *port)
{
    struct link_port *own = (struct link_port *)port;
    nanos now = clock_monotonic();
    if (now - own->carrier_checked_at >= MILLISECOND) {
        own->no_carrier = !ethtool_has_carrier(own->link->name);
        own->carrier_checked_at = now;
        uint32_t mtu = ethtool_mtu(own->link->name);
        if (mtu > 0)
            own->mtu = mtu;
    }
    return own->no_carrier ? REFUSAL_NO_CARRIER : REFUSAL_QUEUE_FULL;
}
