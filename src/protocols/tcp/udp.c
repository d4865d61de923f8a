#include "protocols/tcp/udp.h"

/* Nothing slows a long message down, so it leaves in bursts, at about 1 Gbit/s. */
#define BURST_DATAGRAMS 16
#define BURST_INTERVAL (200 * MICROSECOND)

void udp_connect(struct host *host, struct connection *connection)
{
    connection->state = TCP_STATE_OPEN;
    connection->path->application->opened(host, connection);
}

void udp_accept(struct host *host, struct connection *connection, const struct segment *first)
{
    udp_connect(host, connection);
    connection->path->application->receive(host, connection, first->payload, first->length);
}

void udp_input(struct host *host, struct connection *connection,
               const struct received_segment *received)
{
    const struct segment *datagram = &received->segment;
    if (received->kind != RECEIVED_DATA)
        connection_reset(connection, received->kind == RECEIVED_REFUSAL ? FAILURE_REFUSED
                                                                        : FAILURE_UNREACHABLE);
    else if (datagram->length > 0)
        connection->path->application->receive(host, connection, datagram->payload,
                                               datagram->length);
}

void udp_output_datagrams(struct host *host, struct connection *connection)
{
    uint32_t first = connection->next;
    int sent = 0;
    for (; connection->state == TCP_STATE_OPEN && !connection->retransmit_at &&
           connection->next != connection->message_end && sent < BURST_DATAGRAMS;
         sent++) {
        uint32_t left = connection->message_end - connection->next;
        uint32_t length = left < connection->mss ? left : connection->mss;
        if (!host_may_send(host, connection, length))
            break;
        host_send(host, connection, &(struct segment){connection->next, .length = length});
        connection->next += length;
    }
    connection->unacknowledged = connection->next;
    if (connection->next != first)
        connection->path->application->acknowledged(host, connection);
    if (sent > 0 && !connection_has_sent_all(connection))
        connection->retransmit_at =
            host_short_time(host, sent == BURST_DATAGRAMS ? BURST_INTERVAL : MICROSECOND);
    if (connection->state == TCP_STATE_RESETTING ||
        (connection->closes && connection_has_sent_all(connection)))
        connection->state = TCP_STATE_CLOSED;
}
